"""What a user's plug-in remembers from step to step, as JSON, so that its run can be resumed."""

import inspect
import pickle
from collections import defaultdict, deque
from typing import Any

import numpy as np

from network.errors import InputError

_PLAIN = (int, float, str, list, dict, set, deque, np.random.Generator)
_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set)}


def has_text_keys(state: Any) -> bool:
    if isinstance(state, dict):
        return all(isinstance(key, str) and has_text_keys(value) for key, value in state.items())
    return not isinstance(state, list | tuple) or all(map(has_text_keys, state))


def fingerprint(value: Any) -> object:
    """Differs once the value has changed; and always, where that cannot be told."""
    if inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value):
        return value
    try:
        return pickle.dumps(value)
    except Exception:  # the value is the user's
        return object()


def class_containers(plugin: Any) -> list[Any]:
    """The lists, dicts and sets that all instances of its class share."""
    attributes = (item for kind in type(plugin).__mro__[:-1] for item in vars(kind).items())  # `object` has none
    return [value for name, value in attributes if isinstance(value, (list, dict, set)) and name[:2] != "__"]


def _shared_values(plugin: Any) -> list[Any]:
    """The plain data outside the instance that its methods can change: of its class, and globals that they name."""
    members = [member for kind in type(plugin).__mro__ for name, member in vars(kind).items() if name[:2] != "__"]
    methods = [member for member in members if inspect.isfunction(member)]
    named = [method.__globals__.get(name) for method in methods for name in method.__code__.co_names]
    return [value for value in (*members, *named) if isinstance(value, _PLAIN)]


class PluginState:
    """By the plug-in's own `export_state` and `restore_state`; or else as those attributes that have changed."""

    def __init__(self, plugin: Any, label: str) -> None:
        self._plugin = plugin
        self._label = label
        self._has_methods = hasattr(plugin, "export_state")
        self._shared = fingerprint(_shared_values(plugin))
        self._first = {name: fingerprint(value) for name, value in self._attributes().items()}

    def _attributes(self) -> dict[str, Any]:
        slots = (name for kind in type(self._plugin).__mro__ for name in vars(kind).get("__slots__", ()))
        filled = {
            name: getattr(self._plugin, name) for name in slots if name[:2] != "__" and hasattr(self._plugin, name)
        }
        return {} if self._has_methods else getattr(self._plugin, "__dict__", {}) | filled

    def export(self) -> dict[str, Any]:
        """Raises `InputError` if the run cannot be resumed from this step."""
        if self._has_methods:
            state = self._plugin.export_state()
            if not hasattr(self._plugin, "restore_state"):
                raise InputError(f"{self._label} has no restore_state")
            if not has_text_keys(state):
                raise InputError(f"the state of {self._label} has keys that are not text, which JSON would change")
            return {"own": state}
        if fingerprint(_shared_values(self._plugin)) != self._shared:
            raise InputError(f"{self._label} remembers something in its class or module, and has no export_state")
        changed = {}
        seen = set[int]()
        for name, value in self._attributes().items():
            if fingerprint(value) != self._first.get(name):
                try:
                    _refuse_shared(value, seen)
                    changed[name] = _encoded(value)
                except (TypeError, RecursionError):
                    raise InputError(
                        f"{self._label} remembers '{name}', which is no plain data of its own, and has no export_state"
                    ) from None
        return {"attributes": changed}

    def restore(self, state: dict[str, Any]) -> None:
        if "own" in state:
            self._plugin.restore_state(state["own"])
        for name, value in state.get("attributes", {}).items():
            self._put(name, _decoded(value))

    def _put(self, name: str, value: Any) -> None:
        """Into the object that is there, for the plug-in may hold one of its methods, such as `rng.random`."""
        held: Any = getattr(self._plugin, name, None)
        is_alike = type(value) is type(held)
        if not is_alike or not isinstance(held, np.random.Generator | list | dict | set):
            setattr(self._plugin, name, value)
        elif isinstance(held, np.random.Generator):
            held.bit_generator.state = value.bit_generator.state
        else:
            held.clear()
            (held.extend if isinstance(held, list) else held.update)(value)


def _refuse_shared(value: Any, seen: set[int]) -> None:
    """Raises `TypeError` for an object that is reached twice, since it would be restored as two."""
    if isinstance(value, list | dict | set | deque | np.ndarray | np.random.Generator):
        if id(value) in seen:
            raise TypeError("shared")
        seen.add(id(value))
    if isinstance(value, list | tuple | deque | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_shared(item, seen)


def _encoded(value: Any) -> Any:
    """A scalar, or a list that starts with the name of the value's type. Raises `TypeError` for any other type."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in _CONTAINERS.values():
        return [kind.__name__, [_encoded(item) for item in value]]
    if kind is deque:
        return ["deque", _encoded(list(value)), value.maxlen]
    if kind is dict or (kind is defaultdict and value.default_factory in (int, float, list)):
        return ["dict", _encoded(list(value.items())), kind is defaultdict and value.default_factory.__name__]
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return ["array" if value.ndim else "scalar", value.ravel().tolist(), value.dtype.str, list(value.shape)]
    if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
        return ["generator", value.bit_generator.state]
    raise TypeError(kind)


def _decoded(stored: Any) -> Any:
    match stored:
        case ["deque", items, length]:
            return deque(_decoded(items), length)
        case ["dict", items, default]:
            factories = {"int": int, "float": float, "list": list}
            return defaultdict(factories[default], _decoded(items)) if default else dict(_decoded(items))
        case ["array" | "scalar", items, dtype, shape]:
            return np.array(items, dtype).reshape(shape)[()]
        case ["generator", state]:
            generator = np.random.default_rng(0)
            generator.bit_generator.state = state
            return generator
        case [name, items]:
            return _CONTAINERS[name](map(_decoded, items))
    return stored
