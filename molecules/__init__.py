"""Geometries to compute on: generators in one, two and three dimensions, and a file reader."""

from molecules.alkanes import alkane
from molecules.ethane import ethane
from molecules.ferricyanide import potassium_ferricyanide
from molecules.files import read, read_all
from molecules.geometry import Geometry
from molecules.sheets import graphitic_sheet
from molecules.water import water_cluster

__all__ = [
    "Geometry",
    "alkane",
    "ethane",
    "graphitic_sheet",
    "potassium_ferricyanide",
    "read",
    "read_all",
    "water_cluster",
]
