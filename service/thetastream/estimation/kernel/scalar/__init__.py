"""The paper's step rules, whose gain ρ is one number."""
