import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
THETASTREAM = str(BIN / "thetastream")
