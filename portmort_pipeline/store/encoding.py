"""Dataclasses and arrays as MessagePack. Unlike a pickle, a stored value can hold only data."""

from typing import Any, TypeVar, get_origin

import msgspec
import numpy as np
from pydantic import BaseModel

from portmort_pipeline.cautions import Caution, Figure

Value = TypeVar("Value")


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_to_plain)


def decode(content: bytes, kind: type[Value]) -> Value:
    return msgspec.msgpack.decode(content, type=kind, dec_hook=_from_plain)


def _to_plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Caution):
        return value.finding, sorted(value.figures), value.withholds, value.advice
    raise NotImplementedError(f"{type(value)} cannot be stored")


def _from_plain(kind: Any, plain: Any) -> object:
    if get_origin(kind) is np.ndarray:
        dtype, shape, content = plain
        return np.frombuffer(content, dtype).reshape(shape).copy()
    if kind is Caution:
        return Caution(plain[0], map(Figure, plain[1]), *plain[2:])
    return kind.model_validate(plain)
