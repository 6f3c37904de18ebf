"""The vectors that PETSc's own MatSetNullSpace and MatSetNearNullSpace attach."""

from __future__ import annotations

from .base import Found, Known, Scene


def find_null(scene: Scene, known: Known) -> Found:
    return Found("null space", vectors=scene.null)


def find_near_null(scene: Scene, known: Known) -> Found:
    return Found("near-null space", vectors=scene.near_null)
