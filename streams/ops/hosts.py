"""Which `Host` headers the worker's and the console's servers answer.

A site that points its own name at a server's address could otherwise read it through a visitor's browser.
That takes a name in the public DNS, so addresses and names that cannot be there are safe.
"""

import re
from collections.abc import Collection
from ipaddress import ip_address
from typing import Annotated, Final

from pydantic import AfterValidator, Field

_HEADER: Final = re.compile(r"(?:\[(?P<address>[^\]]+)\]|(?P<name>[\w.-]+))(?::\d*)?", re.ASCII)
_CLUSTER: Final = (".svc", ".svc.cluster.local")


def host_names(setting: str | None) -> list[str]:
    """The names in a value of `allowed_hosts`."""
    return [name.strip().lower().rstrip(".") for name in (setting or "").split(",") if name.strip()]


def _are_names(setting: str | None) -> str | None:
    for name in host_names(setting):
        if not re.fullmatch(r"\*|[\w.-]+", name, re.ASCII):
            raise ValueError(f"{name!r} is not a host's name; give it with no scheme, port or wildcard")
    return setting


AllowedHosts = Annotated[
    str | None,
    AfterValidator(_are_names),
    Field(
        description="Names that the HTTP server is reached by, with commas between, besides addresses and"
        " `localhost`. `*` allows any."
    ),
]


def is_allowed(header: str, names: Collection[str], *, shared: bool) -> bool:
    """A `shared` server, bound beyond loopback, also answers to a Compose or Kubernetes service's name."""
    if "*" in names:
        return True
    if not (found := _HEADER.fullmatch(header.strip())):
        return False
    host = (found["address"] or found["name"]).lower()
    try:
        ip_address(host)
    except ValueError:
        name = host.rstrip(".")
        inner = shared and found["name"] is not None and ("." not in host or name.endswith(_CLUSTER))
        return inner or name in names or name == "localhost" or name.endswith(".localhost")
    return True
