"""Results, traces, merges, labels and the audit trail."""

from typing import Any, Final

import sqlalchemy as sa
from alembic import op

revision: Final = "0001"
down_revision: Final = None

_TEXT: Final = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_ID: Final = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_BYTES: Final = sa.LargeBinary


def _create(table: str, keys: dict[str, Any], **columns: Any) -> None:
    op.create_table(
        table,
        *(sa.Column(name, keys[name], primary_key=True, autoincrement=table == "results") for name in keys),
        *(sa.Column(name, kind, nullable=False) for name, kind in columns.items()),
        sqlite_with_rowid=table != "lookups",
    )


def upgrade() -> None:
    _create(
        "results",
        {"id": _ID},
        ecg_id=_TEXT,
        version=sa.Integer,
        scored_at=sa.Double,
        transport=_TEXT,
        cart=_TEXT,
        kind=sa.Integer,
        retracted=sa.Boolean,
        family_name=_TEXT,
        given_name=_TEXT,
    )
    _create("frames", {"id": _ID}, frame=_BYTES)
    _create("traces", {"id": _ID}, scored_at=sa.Double, frame=_BYTES)
    _create(
        "earlier_versions",
        {"id": _ID, "digest": _TEXT},
        version=sa.Integer,
        scored_at=sa.Double,
        frame=_BYTES,
    )
    _create("lookups", {"key": _TEXT, "id": _ID})
    _create("names", {"kind": _TEXT, "name": _TEXT})
    _create("merges", {"digest": _TEXT}, at=sa.Double, surviving_key=_TEXT, merged_key=_TEXT, merge=_TEXT)
    _create(
        "labelled",
        {"ecg_id": _TEXT},
        first_at=sa.Double,
        patient_key=_TEXT,
        size_bytes=sa.Integer,
        result=_BYTES,
        evidence=_BYTES,
    )
    _create("reviews", {"ecg_id": _TEXT, "digest": _TEXT}, review=_TEXT)
    _create(
        "audit", {"at_ms": sa.BigInteger, "sequence": sa.BigInteger}, actor=_TEXT, action=_TEXT, subject=_TEXT
    )
    _create("erased", {"ecg_id": _TEXT}, at=sa.Double)
    op.create_index("results_by_ecg_id", "results", ["ecg_id"], unique=True)
    for name, columns in {
        "results_by_time": "scored_at id",
        "results_by_cart": "cart scored_at",
        "results_by_kind": "kind scored_at",
        "results_by_cart_and_kind": "cart kind scored_at",
        "results_by_family_name": "family_name given_name scored_at kind cart id",
        "results_by_given_name": "given_name scored_at kind cart id",
        "traces_by_time": "scored_at",
        "lookups_by_id": "id",
        "merges_by_surviving": "surviving_key",
        "merges_by_merged": "merged_key",
        "labelled_by_patient": "patient_key",
    }.items():
        op.create_index(name, name.partition("_by_")[0], columns.split())
    if op.get_bind().dialect.name == "postgresql":
        # Frames are compressed already.
        op.execute("ALTER TABLE traces ALTER COLUMN frame SET STORAGE EXTERNAL")
