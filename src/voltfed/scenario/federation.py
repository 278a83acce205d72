"""The `[federation]` section of a scenario."""

import re
import shlex
from ipaddress import IPv4Address
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from voltfed.scenario.fields import US_PER_S, Location, Name, PositiveDuration, Section

Role = Literal["agents", "plant", "network", "load", "pv", "observer"]
# These names become file names.
Identifier = Annotated[str, Field(pattern=r"^[A-Za-z0-9][\w-]{0,63}$")]
_OUR_NAMES = re.compile(r"broker|grid|logger|bus|der\d+|runner.*")
_BROKER = re.compile(r"(?:tcp://)?(?P<place>[A-Za-z0-9][\w.-]*(?::(?P<port>\d+))?)")


def _words(command: object) -> object:
    return shlex.split(command) if isinstance(command, str) else command


class External(Section):
    name: Identifier = Field(description="The federate's name, which also starts the names that it owns.")
    role: Role = Field(description="What it takes over.")
    buses: tuple[Name, ...] | Literal["all"] = Field(
        (), description="The buses that it serves. For a plant or an observer: those it wants as scalars."
    )
    command: Annotated[tuple[str, ...], BeforeValidator(_words)] = Field(
        (), description="How to start it, with {config}, {python} and {folder}. Default: it joins by itself."
    )
    folder: Location | None = Field(None, description="What {folder} stands for. Default: the scenario's.")
    coordinates: Literal["metres", "degrees"] | None = Field(
        None, description="For a network that places its nodes: what the grid's coordinates are in."
    )
    flows: bool = Field(False, description="Whether a plant publishes the power in each branch.")
    objects: Location | None = Field(
        None,
        description="For a plant that binds phasors, as GridLAB-D does: the table of its objects by bus.",
    )

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if _OUR_NAMES.fullmatch(self.name.lower()):
            raise ValueError(f"the name {self.name!r} is taken by voltfed")
        if self.role in ("agents", "load", "pv") and not self.buses:
            raise ValueError(f"role {self.role!r} needs buses")
        if self.role == "plant" and self.buses not in ((), "all"):
            raise ValueError('a plant serves every bus: give buses = "all" for scalars, or none for vectors')
        for key, role in (("coordinates", "network"), ("flows", "plant"), ("objects", "plant")):
            if getattr(self, key) and self.role != role:
                raise ValueError(f"{key} is for the role {role!r}")
        if self.objects and (self.buses or self.flows):
            raise ValueError("a plant with objects exchanges phasors only: leave out buses and flows")
        return self


class Machine(Section):
    address: IPv4Address = Field(description="Where its federates listen.")
    federates: tuple[str, ...] = Field(description="Their names, such as der1.")


class FederationSettings(Section):
    controllers: int | Literal["per-der"] = Field(2, description="How many federates share the agents.")
    timeout_us: PositiveDuration = Field(
        30 * US_PER_S, description="The wall time for which a federate may hold the others up."
    )
    join_timeout_us: PositiveDuration = Field(
        120 * US_PER_S, description="The wall time that federates have to start and join."
    )
    core: Literal["tcp", "zmq"] = Field(
        "tcp", description="The HELICS core type. HELICS's own default is zmq."
    )
    broker: str | None = Field(
        None, description="HOST or HOST:PORT of a HELICS broker that you run. Default: voltfed runs one."
    )
    broker_key: Annotated[str, Field(pattern=r"^[\w.-]+$")] | None = Field(
        None, description="The key of your own broker, if it has one."
    )
    address: IPv4Address = Field(IPv4Address("127.0.0.1"), description="Where the broker listens.")
    port: int | None = Field(
        None, ge=1024, le=65000, description="The first of a block of ports. Default: a free one."
    )
    machines: dict[Identifier, Machine] = Field({}, description="Machines other than the broker's.")
    keys: dict[str, Name] = Field({}, description="New names for the HELICS keys of the contract.")
    external: tuple[External, ...] = Field((), description="Federates of your own.")

    @field_validator("controllers", mode="before")
    @classmethod
    def _count_or_per_der(cls, controllers: object) -> object:
        if controllers != "per-der" and not (type(controllers) is int and controllers >= 1):
            raise ValueError('expected a count of 1 or more, or "per-der"')
        return controllers

    @field_validator("broker")
    @classmethod
    def _host_and_port(cls, broker: str) -> str:
        match = _BROKER.fullmatch(broker)
        if not match or not 0 < int(match["port"] or 1) < 2**16:
            raise ValueError('expected HOST or HOST:PORT, as in "127.0.0.1:23404"')
        return match["place"]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len({external.name for external in self.external}) < len(self.external):
            raise ValueError("two external federates have the same name")
        for role in ("plant", "network"):
            if len(self.with_role(role)) > 1:
                raise ValueError(f"only one external federate can have the role {role!r}")
        if self.broker_key and not self.broker:
            raise ValueError("broker_key is for a broker of your own: give broker too")
        if self.broker and self.address.is_loopback and not self.broker.startswith(("127.", "localhost")):
            raise ValueError("a broker on another machine needs an address of this one that it can reach")
        if self.address.is_unspecified:
            raise ValueError("address must be one that the federates can connect to")
        return self

    def with_role(self, role: Role) -> list[External]:
        return [external for external in self.external if external.role == role]
