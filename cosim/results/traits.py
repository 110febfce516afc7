"""The traits of the model behind stored results."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from agents.market.clearing import ModelTraits
from agents.market.models import TRAITS


def traits_of(summary: Mapping[str, Any]) -> ModelTraits:
    """Results that hold none are from a release that had only the built-in models."""
    if (stored := summary.get("model_traits")) is None:
        return TRAITS.get(summary["model"], ModelTraits())
    return ModelTraits(**{field.name: stored[field.name] for field in fields(ModelTraits) if field.name in stored})
