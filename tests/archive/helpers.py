"""A real store and a real archive, with the archiver worked by hand."""

from typer.testing import CliRunner

from fqrs.cli import archive as commands
from fqrs_gateway.archive import ArchiveSettings, Records
from fqrs_gateway.archive.archiver import Archiver
from fqrs_gateway.archive.labels import Labels
from fqrs_gateway.archive.memory import ArchiveMemory
from fqrs_shared.evidence import Evidence
from fqrs_shared.metadata import Metadata, Patient
from fqrs_shared.recording import Recording
from fqrs_shared.result import Fragmentation, Interpretation, LeadScore, Result
from fqrs_shared.store import Origin
from tests.hl7.feed import Feed
from tests.hl7.messages import message, msh
from tests.store.helpers import ecg


class Hospital:
    def __init__(self, store, url, **retention):
        self.store, self.url = store, url
        settings = ArchiveSettings(database_url=url, **retention)
        self.archive = settings.archive()
        self.records = Records(store, self.archive)
        self.labels = Labels(store, 0, self.records)
        self.feed = Feed(store, ArchiveMemory(self.records, self.archive))
        self.archiver = Archiver(store, self.archive, "g1", settings)

    def __enter__(self):
        self.archive.database.prepare()
        self.store.archiving.register()
        return self

    def __exit__(self, *_):
        self.archive.database.close()

    def catch_up(self):
        while self.archiver.step():
            pass

    def years_later(self):
        """Only the archive knows anything."""
        self.catch_up()
        self.store.redis.flushall()
        self.store.archiving.register()

    def label(self, ecg_id, reader="Ada", notched=True, **options):
        result, evidence = self.records.get(ecg_id).result, self.records.evidence(ecg_id)
        return self.labels.save(result, evidence, reader, {"I": notched}, **options)

    def merge(self, merged, surviving):
        pid = f"PID|1||{surviving}^^^GEN^MR"
        notice = message(f"MRG|{merged}^^^GEN^MR", header=msh("ADT^A40"), pid=pid, obr=None)
        assert self.feed.send(notice).action == "merge"

    def run(self, *arguments, **options):
        environment = {
            "FQRS_DATABASE_URL": self.url,
            "FQRS_REDIS_URL": self.store.settings.redis_url.get_secret_value(),
        }
        return run(*arguments, env=environment | options.pop("env", {}), **options)


def run(*arguments, **options):
    return CliRunner().invoke(commands.app, list(map(str, arguments)), catch_exceptions=False, **options)


def add(store, number, *, said=("none", "normal"), cart="cart-1", review=False, announce=True, **patient):
    """Stores a result as a worker does, and returns its id."""
    person = Patient(**{"id": f"P{number}", "authority": "GEN"} | patient)
    recording = Recording(ecg(number).leads, 500, Metadata(patient=person, order_id=f"O{number}"))
    result = Result.about(
        recording.ecg_id,
        recording.meta,
        status="scored",
        fqrs=Fragmentation(leads={"I": LeadScore(score=0.5, call="review" if review else "absent")}),
        interpretation=said and Interpretation(fragmentation=said[0], micro_fragmentation=said[1], text=""),
    )
    store.jobs.submit(recording, Origin("mqtt", cart, announce))
    store.jobs.finish("w1", store.jobs.take("w1"), result, Evidence(recording))
    return result.ecg_id


def ids(found):
    return [row.result.ecg_id for row in found.rows]
