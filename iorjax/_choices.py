"""The words that the public arguments take, as types, so that a type checker can catch a slip."""

from typing import Literal, TypeAlias

FamilyName: TypeAlias = Literal["ior", "dor", "ihr", "dhr", "IOR", "DOR", "IHR", "DHR"]
TieRule: TypeAlias = Literal["spread", "keep"]
Rounding: TypeAlias = Literal["nearest", "up", "down"]
Method: TypeAlias = Literal["paper", "likelihood"]
Against: TypeAlias = Literal["ecdf", "unconstrained"]
NanPolicy: TypeAlias = Literal["propagate", "omit", "raise"]
Kernel: TypeAlias = Literal["epanechnikov", "biweight", "triangular", "uniform"]
Boundary: TypeAlias = Literal["open", "reflect"]
