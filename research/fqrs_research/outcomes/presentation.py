"""The outcome analysis as people read it."""

from collections.abc import Iterator
from functools import partial

from fqrs_research.account import opening
from fqrs_research.outcomes.cohort import Cohort
from fqrs_research.outcomes.cox_sections import by_level, cox_sections, ratio
from fqrs_research.outcomes.plots import draw_forest, draw_marker
from fqrs_research.report import Findings, Report, Section, number, p_value, with_interval


def present(cohort: Cohort, findings: Findings) -> Report:
    sections = [_opening(cohort, findings), _markers(findings["markers"]), *cox_sections(findings)]
    if findings["competing_risks"]:
        sections += _competing_risks(findings["competing_risks"], cohort.time_label)
    if cuts := {name: found for name, found in findings["cut_points"].items() if found}:
        sections.append(_cut_points(cuts))
    sections += _subgroups(findings)
    sections += [
        Section(marker.name, plot=partial(draw_marker, cohort, marker, findings), in_terminal=False)
        for marker in cohort.markers
    ]
    if findings["kendall_tau"]:
        sections.append(_kendall(findings["kendall_tau"]))
    return Report("Outcome analysis", findings, sections)


def _opening(cohort: Cohort, findings: Findings) -> Section:
    read, whole = findings["input"], findings["cohort"]
    until = f", followed up to {cohort.time_label} = {cohort.horizon:g}" if cohort.horizon else ""
    median = whole["median_follow_up"]
    text = (
        f"Read {read['rows']} rows: {read['patients']} patients, {read['events']} events. "
        f"Analysed {whole['patients']} patients, {whole['events']} events{until}."
    )
    if median < float("inf"):
        text += f" Median follow-up ({cohort.time_label}): {median:.4g}."
    if (
        not any(entry["used_as"] == "patient" for entry in read["columns"])
        and read["rows"] == read["patients"]
    ):
        text += " No column names the patient (see --id), so each row counts as one."
    return opening(text, read)


def _markers(markers: Findings) -> Section:
    rows = [
        {
            "Marker": name,
            "Event": with_interval(found["event"]["median"], found["event"]["quartiles"], 2),
            "No event": with_interval(found["no_event"]["median"], found["no_event"]["quartiles"], 2),
            "Mann-Whitney p": p_value(found["mann_whitney_p"]),
            "KS p": p_value(found["kolmogorov_smirnov_p"]),
            "ROC AUC (SE)": f"{number(found['roc_auc'])} ({number(found['roc_auc_se'])})",
        }
        for name, found in markers.items()
        if found["event"]["median"] is not None
    ]
    text = "Median (quartiles). An AUC under 0.5 means that lower values go with the event."
    return Section("Markers by outcome", text if rows else "", rows)


def _competing_risks(found: Findings, time_label: str) -> Iterator[Section]:
    causes = [("The event", found["event"]), *found["competing"].items()]
    hazards, incidences = [], []
    for cause, of_cause in causes:
        beside = by_level(of_cause["cox"]["adjusted"])
        hazards += [
            {"Cause": cause, "Marker": name, "Events": estimate["events"]}
            | {"Hazard ratio (95% CI)": ratio(estimate), "p": p_value(estimate["p_value"])}
            | (
                {"Adjusted": ratio(beside[name]), "Adjusted p": p_value(beside[name]["p_value"])}
                if beside
                else {}
            )
            for name, estimate in by_level(of_cause["cox"]["univariable"]).items()
        ]
        groups = {"All": of_cause} | {
            f"{name} {label}": group
            for name, split in of_cause["by_marker"].items()
            for label, group in split.items()
        }
        incidences += [
            {"Cause": cause, "Patients": label, "Events": f"{group['events']}/{group['patients']}"}
            | {
                f"{row['time']:.4g}": with_interval(row["incidence"], row["ci95"])
                for row in group["cumulative_incidence"][1:]
            }
            for label, group in groups.items()
        ]
    yield Section("Cause-specific hazards", "For each cause, the others count as censored.", hazards)
    # A terminal has room for three times.
    brief = [dict([*list(row.items())[:3], *list(row.items())[3:][::-2][:3][::-1]]) for row in incidences]
    text = f"Aalen-Johansen estimates with 95% CI, by {time_label}."
    yield Section("Cumulative incidence", text, brief, page_rows=incidences)


def _cut_points(cuts: Findings) -> Section:
    rows = [
        {
            "Marker": name,
            "Cut point (95% of samples)": with_interval(found["cut_point"], found["bootstrap_range95"]),
            "Risk above it": "lower" if found["direction"] == "protective" else "higher",
            "Search p": p_value(found["derivation"]["corrected_p"]),
            "Held-out hazard ratio": ratio(found["held_out"]),
            **({"Adjusted": ratio(found["held_out"]["adjusted"])} if "adjusted" in found["held_out"] else {}),
            "p": p_value(found["held_out"]["log_rank_p"]),
            "Holm p": p_value(found["held_out"]["holm_p"]),
            "Confirmed": "yes" if found["confirmed"] else "no",
        }
        for name, found in cuts.items()
    ]
    text = (
        "Minimum p over bootstrap samples of two thirds of the patients, checked on the other third. "
        "Confirmed: both the search, corrected for trying every threshold, and the check have p under 0.05."
    )
    return Section("Cut points", text, rows)


def _subgroups(findings: Findings) -> Iterator[Section]:
    covariates = findings["cox"]["adjusted_for"]
    for column, tests in findings["interactions"].items():
        rows, forest = [], {}
        for name, test in tests.items():
            for level, group in findings["subgroups"][column].items():
                fits = group["markers"][name]
                whole, split = (by_level({name: (fits["adjusted"] or fits)[form]}) for form in test)
                for label, estimate in whole.items():
                    forest[f"{label}, {column} {level}"] = split[label]
                    rows.append(
                        {
                            "Marker": label,
                            "Subgroup": level,
                            "Events/patients": f"{estimate['events']}/{estimate['patients']}",
                            "Continuous": ratio(estimate),
                            "Dichotomised": ratio(split[label]),
                            "Log-rank p": p_value(fits["log_rank"]["p_value"]) if label == name else "",
                        }
                    )
            p_values = {form.capitalize(): p_value(found["p_value"]) for form, found in test.items()}
            rows.append(
                dict.fromkeys(rows[-1], "") | {"Marker": name, "Subgroup": "Interaction p"} | p_values
            )
        text = "Only the interaction p tells whether the hazard ratio differs between the subgroups."
        if covariates:
            text += f" All but the log-rank test are adjusted for {', '.join(covariates)}."
        if rows:
            yield Section(f"Hazard ratios by {column}", text, rows, partial(draw_forest, forest))


def _kendall(pairs: list[Findings]) -> Section:
    rows = [
        {"Markers": " and ".join(pair["markers"]), "Tau": number(pair["tau"]), "p": p_value(pair["p_value"])}
        for pair in pairs
    ]
    return Section("Kendall's tau", rows=rows, in_terminal=False)
