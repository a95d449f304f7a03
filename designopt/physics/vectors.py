"""Vectors and frames of `Lanes`, for use inside kernels. A frame is its three unit axes."""

from typing import TypeAlias

from designopt.physics.compiling import inline
from designopt.physics.lanes import Array, Lanes, load, spread, store

Vector: TypeAlias = tuple[Lanes, Lanes, Lanes]
Frame: TypeAlias = tuple[Vector, Vector, Vector]


@inline
def vector(x: float, y: float, z: float) -> Vector:
    return spread(x), spread(y), spread(z)


@inline
def identity() -> Frame:
    return vector(1.0, 0.0, 0.0), vector(0.0, 1.0, 0.0), vector(0.0, 0.0, 1.0)


@inline
def add(u: Vector, v: Vector) -> Vector:
    return u[0] + v[0], u[1] + v[1], u[2] + v[2]


@inline
def subtract(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inline
def scale(u: Vector, factor: Lanes) -> Vector:
    return u[0] * factor, u[1] * factor, u[2] * factor


@inline
def along(point: Vector, direction: Vector, length: Lanes) -> Vector:
    """point + direction * length"""
    return (
        point[0] + direction[0] * length,
        point[1] + direction[1] * length,
        point[2] + direction[2] * length,
    )


@inline
def dot(u: Vector, v: Vector) -> Lanes:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def from_frame(frame: Frame, local: Vector) -> Vector:
    """The vector whose components in `frame` are `local`."""
    return along(along(scale(frame[0], local[0]), frame[1], local[1]), frame[2], local[2])


@inline
def turn_x(frame: Frame, cos: Lanes, sin: Lanes) -> Frame:
    """frame @ Rx"""
    x, y, z = frame
    return x, along(scale(y, cos), z, sin), along(scale(z, cos), y, -sin)


@inline
def turn_y(frame: Frame, cos: Lanes, sin: Lanes) -> Frame:
    """frame @ Ry"""
    x, y, z = frame
    return along(scale(x, cos), z, -sin), y, along(scale(z, cos), x, sin)


@inline
def turn_z(frame: Frame, cos: Lanes, sin: Lanes) -> Frame:
    """frame @ Rz"""
    x, y, z = frame
    return along(scale(x, cos), y, sin), along(scale(y, cos), x, -sin), z


@inline
def load_vector(table: Array, row: int) -> Vector:
    """From a table of shape (rows, 3, WIDTH)."""
    return load(table, (row, 0)), load(table, (row, 1)), load(table, (row, 2))


@inline
def store_vector(table: Array, row: int, u: Vector) -> None:
    store(table, (row, 0), u[0])
    store(table, (row, 1), u[1])
    store(table, (row, 2), u[2])
