"""Readers' verdicts, and who may see which. One who has seen another's is no longer a second reader."""

from collections.abc import Mapping

from fqrs_gateway.console.labels import LabelledEcg, Review
from fqrs_gateway.report.remarks import Verdict
from fqrs_gateway.transports.http.callers import Caller
from fqrs_shared.result import Result


def own_review(labelled: LabelledEcg | None, person: Caller) -> Review | None:
    """Only a session says who is at a browser: a name that an earlier form held may be its last user's."""
    return labelled.review_by(person.name, person.reader_id) if labelled and person.is_named else None


def shown_reviews(labelled: LabelledEcg | None, person: Caller) -> list[Review]:
    if labelled and "review" not in person.roles:
        return labelled.reviews
    return list(filter(None, [own_review(labelled, person)]))


def verdict(result: Result, reader: str, leads: Mapping[str, bool | None]) -> Verdict:
    def called(answer: bool | None) -> str:
        return ", ".join(lead for lead, said in leads.items() if said is answer)

    opposite: dict[bool | None, str] = {True: "absent", False: "present"}
    differing = [
        lead
        for lead, said in leads.items()
        if said in opposite and result.fqrs.leads[lead].call == opposite[said]
    ]
    sentences = [
        f"Notched: {called(True)}." if called(True) else "No lead called notched.",
        called(None) and f"Cannot tell: {called(None)}.",
        f"Differs from the model in {', '.join(differing)}." if differing else "",
    ]
    return Verdict(reader, " ".join(filter(None, sentences)), leads)
