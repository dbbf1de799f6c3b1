"""Animated PNG. Each frame is a small PNG, drawn on the last; we write whole frames with the same timing.

Pillow is not used, as it cuts 16 bits to 8 and merges frames that are alike.
"""

import itertools
import struct
from dataclasses import dataclass

import numpy as np

from restore.io.images.png_chunks import Chunk, decode, encode

# fcTL: sequence number, width, height, left, top, delay, disposal and blending.
_CONTROL = struct.Struct(">5I4s2B")
_CLEAR, _REVERT = 1, 2
_OVER = 1


@dataclass(frozen=True)
class Timing:
    plays: bytes
    # None stands for a first picture that is only for viewers without animation.
    delays: list[bytes | None]


def timing_of(chunks: list[Chunk]) -> Timing | None:
    said = dict(chunks).get(b"acTL")
    if said is None:
        return None
    delays = [control and _CONTROL.unpack(control)[5] for control, _ in _frames(chunks)]
    if sum(delay is not None for delay in delays) != int.from_bytes(said[:4]):
        raise ValueError("it does not hold the number of frames that it claims")
    return Timing(said[4:], delays) if len(delays) > 1 else None


def _frames(chunks: list[Chunk]) -> list[tuple[bytes | None, list[Chunk]]]:
    """Return each frame's fcTL, and its pixels as IDAT chunks."""
    frames: list[tuple[bytes | None, list[Chunk]]] = [(None, [])]
    for name, data in chunks:
        if name == b"fcTL":
            frames.append((data, []))
        elif name in (b"IDAT", b"fdAT"):
            frames[-1][1].append((b"IDAT", data[4:] if name == b"fdAT" else data))
    return [frame for frame in frames if frame[1]]


def decode_frames(chunks: list[Chunk], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return the frames as they are shown."""
    found = dict(chunks)
    colours = [(name, found[name]) for name in (b"PLTE", b"tRNS") if name in found]
    shown, canvas = np.empty(shape, dtype), np.zeros(shape[1:], dtype)
    for frame, (control, data) in zip(shown, _frames(chunks), strict=True):
        if control is None:
            frame[...] = decode(chunks)
            continue
        _, width, height, left, top, _, disposal, blending = _CONTROL.unpack(control)
        if top + height > shape[1] or left + width > shape[2]:
            raise ValueError("a frame lies outside the picture")
        patch = decode([(b"IHDR", control[4:12] + found[b"IHDR"][8:]), *colours, *data])
        region = np.s_[top : top + height, left : left + width]
        has_alpha = patch.ndim == 3 and patch.shape[2] % 2 == 0
        frame[...] = canvas
        frame[region] = _over(patch, canvas[region]) if blending == _OVER and has_alpha else patch
        if disposal != _REVERT:
            canvas[region] = 0 if disposal == _CLEAR else frame[region]
    return shown


def _over(front: np.ndarray, back: np.ndarray) -> np.ndarray:
    opaque = np.iinfo(front.dtype).max
    near = front[..., -1:] / opaque
    far = back[..., -1:] / opaque * (1 - near)
    alpha = near + far
    colour = (near * front[..., :-1] + far * back[..., :-1]) / np.where(alpha > 0, alpha, 1)
    return np.rint(np.concatenate([colour, opaque * alpha], axis=-1))


def encode_frames(frames: np.ndarray, timing: Timing) -> list[Chunk]:
    """Return IHDR and then the chunks of the animation."""
    chunks = [(b"acTL", sum(delay is not None for delay in timing.delays).to_bytes(4) + timing.plays)]
    sequence = itertools.count()
    for index, (frame, delay) in enumerate(zip(frames, timing.delays, strict=True)):
        first, *data = encode(frame)
        if delay is not None:
            chunks.append((b"fcTL", _CONTROL.pack(next(sequence), *frame.shape[1::-1], 0, 0, delay, 0, 0)))
        chunks += [(b"fdAT", next(sequence).to_bytes(4) + piece) for _, piece in data] if index else data
    return [first, *chunks]
