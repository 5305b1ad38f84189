"""The yardstick: a FastAPI route that validates one observation and stores nothing.

Its argument is uvicorn's options as JSON, so that it imports nothing of thetastream.
"""

import json
import os
import sys
from typing import Literal

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Observation(BaseModel):
    phi: list[float]
    s: Literal[0, 1]


class Acknowledgement(BaseModel):
    applied: int


@app.post("/v1/sensors/{sensor}/observations")
async def observe(sensor: str, observation: Observation) -> Acknowledgement:
    return Acknowledgement(applied=1)


@app.get("/readyz")
async def ready() -> None:
    pass


if __name__ == "__main__":
    uvicorn.run(app, port=int(os.environ["THETASTREAM_PORT"]), **json.loads(sys.argv[1]))
