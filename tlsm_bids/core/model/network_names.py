"""Names that say which of several networks is meant, such as ``pearson.rings``."""

from collections.abc import Iterable, Sequence


def split_name(name: str) -> tuple[str, str]:
    """The network in the name of a view or a measure, which may be empty, and the rest."""
    network, dot, rest = name.partition(".")
    return (network, rest) if dot and network.isalnum() else ("", name)


def network_of(name: str) -> str:
    return split_name(name)[0]


def without_network(name: str) -> str:
    return split_name(name)[1]


def in_network(network: str, name: str) -> str:
    return f"{network}.{name}" if network else name


def in_each(networks: Sequence[str], names: Iterable[str]) -> list[str]:
    """The names in each of these networks. With no networks, the names as they are."""
    return [in_network(network, name) for name in names for network in networks or [""]]


def by_network(names: Iterable[str]) -> dict[str, list[str]]:
    """Those of the names that have a network, under that network."""
    found: dict[str, list[str]] = {}
    for name in filter(network_of, names):
        found.setdefault(network_of(name), []).append(name)
    return found
