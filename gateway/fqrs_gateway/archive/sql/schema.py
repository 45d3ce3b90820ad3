"""The tables as they are now. A change needs a migration, and `REVISION` names the newest.

Frames are those of `fqrs_shared.codec`. They lie apart from the narrow rows that lists search.
Times are seconds since the epoch.
"""

from typing import Any, Final

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

REVISION: Final = "0001"
metadata: Final = MetaData()
# In the order of code points, so that an index finds the start of a name.
_TEXT: Final = Text().with_variant(Text(collation="C"), "postgresql")
_ID: Final = BigInteger().with_variant(Integer(), "sqlite")


def _column(name: str, kind: Any = _TEXT) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _key(name: str, kind: Any = _TEXT) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


_NARROWING: Final = "scored_at", "kind", "cart", "id"

# The latest version of each.
results: Final = Table(
    "results",
    metadata,
    Column("id", _ID, primary_key=True),
    _column("ecg_id"),
    _column("version", Integer),
    _column("scored_at", Double),
    _column("transport"),
    _column("cart"),
    # See kinds.py.
    _column("kind", Integer),
    _column("retracted", Boolean),
    _column("family_name"),
    _column("given_name"),
    Index("results_by_ecg_id", "ecg_id", unique=True),
    Index("results_by_time", "scored_at", "id"),
    Index("results_by_cart", "cart", "scored_at"),
    Index("results_by_kind", "kind", "scored_at"),
    Index("results_by_cart_and_kind", "cart", "kind", "scored_at"),
    Index("results_by_family_name", "family_name", "given_name", *_NARROWING),
    Index("results_by_given_name", "given_name", *_NARROWING),
)
frames: Final = Table("frames", metadata, _key("id", _ID), _column("frame", LargeBinary))
traces: Final = Table(
    "traces",
    metadata,
    _key("id", _ID),
    _column("scored_at", Double),
    _column("frame", LargeBinary),
    Index("traces_by_time", "scored_at"),
)
# What corrections and retractions have replaced.
earlier_versions: Final = Table(
    "earlier_versions",
    metadata,
    _key("id", _ID),
    _key("digest"),
    _column("version", Integer),
    _column("scored_at", Double),
    _column("frame", LargeBinary),
)
# Digests of patient ids, order numbers and document ids, as in Redis.
lookups: Final = Table(
    "lookups", metadata, _key("key"), _key("id", _ID), Index("lookups_by_id", "id"), sqlite_with_rowid=False
)
# Every cart and detector that a result has named.
names: Final = Table("names", metadata, _key("kind"), _key("name"))
merges: Final = Table(
    "merges",
    metadata,
    _key("digest"),
    _column("at", Double),
    _column("surviving_key"),
    _column("merged_key"),
    _column("merge"),
    Index("merges_by_surviving", "surviving_key"),
    Index("merges_by_merged", "merged_key"),
)
labelled: Final = Table(
    "labelled",
    metadata,
    _key("ecg_id"),
    _column("first_at", Double),
    _column("patient_key"),
    _column("size_bytes", Integer),
    _column("result", LargeBinary),
    _column("evidence", LargeBinary),
    Index("labelled_by_patient", "patient_key"),
)
reviews: Final = Table("reviews", metadata, _key("ecg_id"), _key("digest"), _column("review"))
# Under the id of its entry in Redis's stream.
audit: Final = Table(
    "audit",
    metadata,
    _key("at_ms", BigInteger),
    _key("sequence", BigInteger),
    _column("actor"),
    _column("action"),
    _column("subject"),
)
# Keeps out a batch that a gateway had in hand during an erasure.
erased: Final = Table("erased", metadata, _key("ecg_id"), _column("at", Double))
