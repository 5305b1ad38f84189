"""What each mode means, in a plant engineer's words."""

from thetastream.estimation.results import Mode

_MESSAGES: dict[Mode, str] = {
    "searching": "No effect of {input} can be trusted yet, so it is moved to and fro to find one.",
    "learning": "This value of {input} is the one from which the most can be learnt.",
    "done": "The switch point of {input} is known as closely as asked, so the trials can stop.",
    "out_of_limits": (
        "{output} does not switch between the limits of {input}. The switch point seems to lie "
        "outside them, or the sensor is not working."
    ),
    "holding": "{input} is set by the model, to keep {output} at its target.",
    "at_limit": "{input} is at its limit, and the model would move it further.",
    "stuck": (
        "{output} has stopped switching. {input} stays near where it last switched, and is swept "
        "now and then. Check the sensor, and whether the actuator can reach far enough."
    ),
    "paused": "The latest samples did not count, so {input} stays where {output} last switched.",
}


def describe(mode: Mode, input: str, output: str) -> str:
    if output == "s":
        output = "The output" if _MESSAGES[mode].startswith("{output}") else "the output"
    return _MESSAGES[mode].format(input=input, output=output)
