"""What version 0.2.0 stores that 0.1.0 could not. Its files in fixtures/ are never written again."""

import dataclasses
import datetime
import pathlib

from attrium import MappingStore, Model, ValidationError, attach, checked, field, load, managed


class Server(Model, store=MappingStore({}, text=True)):
    port: int = field(default=80, alias="PORT")


@managed
@dataclasses.dataclass(slots=True, weakref_slot=True)
class Span:
    ends: list[int]


@checked
@dataclasses.dataclass
class Job:
    name: str


class Ticket:
    codes = field(default_factory=list, readonly=True)


class Backup(Model, store=MappingStore({})):
    path: pathlib.PurePosixPath = field(key=True)
    took: datetime.timedelta
    pauses: list[datetime.timedelta]


BACKUP = {"took": datetime.timedelta(days=-1, microseconds=5), "pauses": [datetime.timedelta(seconds=90)]}


def samples():
    ticket = Ticket()
    assert ticket.codes == []
    try:
        load(list[int], ["a", 2, "c"])
    except ValidationError as caught:
        error = caught
    server = attach(Server, MappingStore({"PORT": "8080"}, text=True))
    return {"server": server, "span": Span([1, 2]), "job": Job("nightly"), "ticket": ticket, "error": error}
