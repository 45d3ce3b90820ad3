"""When two record numbers are one person's. Names play no part."""

from collections.abc import Callable, Iterable

from fqrs_shared.identifiers import Merge, Patient
from fqrs_shared.record_numbers import Site
from fqrs_shared.store.results import search_name


def patient_key(patient: Patient) -> str:
    return search_name("patient", patient.id or "")


def names_authority(patient: Patient) -> bool:
    return bool(patient.authority or patient.system or patient.assigner)


def is_one_record(first: Patient, second: Patient, site: Site) -> bool:
    """An id without an authority is the site's own, if the site is set, and otherwise no authority's."""
    ours, theirs = first.identifier, second.identifier
    if ours is None or theirs is None or not site.is_same(ours, theirs):
        return False
    return names_authority(first) == names_authority(second) or site.assigned(ours) or site.assigned(theirs)


def bare(merge: Merge) -> Merge:
    """The two numbers alone. A prior number that names no authority has that of the surviving one."""
    surviving, merged = (Patient().filed_under(each.identifier) for each in (merge.surviving, merge.merged))
    if not names_authority(merged):
        merged = surviving.model_copy(update={"id": merged.id})
    return Merge(surviving=surviving, merged=merged)


def joined(patient: Patient, merges_of: Callable[[str], Iterable[Merge]], site: Site) -> list[Patient]:
    """`patient`, then every number that merges lead to, in either direction. `merges_of` takes a key."""
    found = [patient]
    for known in found:
        for merge in merges_of(patient_key(known)):
            for one, other in ((merge.surviving, merge.merged), (merge.merged, merge.surviving)):
                if is_one_record(one, known, site) and not any(is_one_record(other, x, site) for x in found):
                    found.append(other)
    return found
