"""The watched folder. Tests drive its rounds themselves, and no time has to pass unless they say so."""

import errno
import os
import shutil
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqrs_gateway.formats import MAX_INPUT_BYTES, decode
from fqrs_gateway.intake import Intake
from fqrs_gateway.transports.folder import ledger, taker, watcher
from fqrs_gateway.transports.folder.rota import Rota
from fqrs_gateway.transports.folder.settings import WatchSettings
from fqrs_gateway.transports.folder.watcher import FolderWatcher
from fqrs_shared.logs import EventFormatter
from fqrs_shared.settings import SettingsError
from fqrs_shared.store import StoreUnavailableError
from tests.formats.binary_writers import wfdb_files
from tests.formats.writers import csv_table, muse
from tests.support.waiting import eventually
from tests.transports.ecgs import dicom_file, ecg, inputs

NOTHING = (0, 0, 0)
ONE = (1, 0, 0)


@pytest.fixture
def share(tmp_path):
    (tmp_path / "share").mkdir()
    return tmp_path / "share"


@pytest.fixture
def let_pass(monkeypatch):
    real, passed_s = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: real() + sum(passed_s))
    return passed_s.append


@pytest.fixture
def watch(share, store, let_pass):
    """Starts a gateway's watcher. Calling that runs its rounds over so many seconds."""

    def start(on=store, **settings):
        made = FolderWatcher(WatchSettings(watch_dir=share, **settings), Intake(on))

        def run(seconds=9):
            for _ in range(3):
                made.look()
                let_pass(seconds / 3)
            made.look()

        run.look = made.look
        return run

    return start


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def snapshot(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_each_file_is_taken_once_across_restarts_and_left_as_it_is(watch, share, store):
    files = {
        "Müller_4711.dcm": dicom_file("A"),
        "2026/01/b": dicom_file("B"),
        os.fsdecode(b"\xe9.xml"): muse(ecg()),
    }
    put(share, files)
    watch()()
    assert inputs(store) == (3, 0, 0)
    (share / "2026/01/b").touch()
    put(share, later := {"2026/01/c": dicom_file("C")})
    watch()()
    assert inputs(store) == (4, 0, 0)
    assert snapshot(share) == files | later
    (key,) = store.redis.keys("fqrs:watch*")
    assert not any(b"4711" in part for pair in store.redis.hgetall(key).items() for part in pair)


def test_two_gateways_take_each_file_once(share, store):
    settings = WatchSettings(watch_dir=share, watch_poll_s=0.01, watch_settle_s=0)
    put(share, {f"{number}.dcm": dicom_file(f"P{number}") for number in range(12)})
    gateways = [FolderWatcher(settings, Intake(store)) for _ in range(2)]
    for each in gateways:
        each.start()
    try:
        eventually(lambda: inputs(store)[0] == 12)
        eventually(lambda: not any(each.details()["watch"]["files_waiting"] for each in gateways))
    finally:
        for each in gateways:
            each.stop()
    assert inputs(store) == (12, 0, 0)


@pytest.mark.parametrize("fraction", [0, 0.0001, 0.5, 0.9])
@pytest.mark.parametrize("write", [muse, csv_table, lambda _: dicom_file()])
def test_a_writer_that_pauses_is_waited_for(watch, share, store, write, fraction):
    whole, run = write(ecg()), watch()
    cut = round(fraction * len(whole))
    put(share, {"ecg": whole[: whole.rfind(b"\n", 0, cut) + 1 if write is csv_table else cut]})
    run(25)
    assert inputs(store) == NOTHING
    put(share, {"ecg": whole})
    run()
    assert inputs(store) == ONE
    assert store.jobs.is_waiting(decode(whole).ecg_id)


def test_a_copy_that_got_its_size_first_is_waited_for(watch, share, store):
    whole = dicom_file()
    put(share, {"ecg": whole[:-20_000] + bytes(20_000)})
    watch()(25)
    assert inputs(store) == NOTHING


def test_a_file_that_is_open_for_writing_is_left_even_if_it_reads_well(watch, share, store):
    run = watch()
    with (share / "ecg").open("wb", buffering=0) as file:
        file.write(dicom_file())
        run(300)
        assert inputs(store) == NOTHING
    run()
    assert inputs(store) == ONE


def test_what_stays_unreadable_is_one_dead_letter_and_is_taken_once_it_is_mended(watch, share, store):
    put(share, {"cut.xml": muse(ecg())[:5000], "huge": b"x"})
    os.truncate(share / "huge", MAX_INPUT_BYTES + 1)
    watch()(90)
    assert inputs(store) == (0, 0, 2)
    for letter in store.dead_letters:
        assert (letter.transport, letter.cart) == ("folder", "folder")
        store.dead_letters.purge(letter.id, "test")
    (run := watch())(90)
    put(share, {"cut.xml": muse(ecg())})
    run()
    assert inputs(store) == ONE


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("signal_file", ["Rec.dat", "Signals.dat"])
def test_a_wfdb_record_waits_for_both_files(watch, share, store, order, signal_file):
    first, second = list(wfdb_files(ecg(), "Rec", signal_file).items())[::order]
    put(share, dict([first]))
    (run := watch())(300)
    assert inputs(store) == NOTHING
    put(share, dict([second, ("Rec.atr", b"\x01\x02\x03\x04")]))
    run()
    run(3000)
    watch()(3000)
    assert inputs(store) == ONE


def test_a_signal_file_that_comes_after_its_header_was_given_up_is_still_scored(watch, share, store):
    header, signals = wfdb_files(ecg()).items()
    put(share, dict([header]))
    (run := watch())(3000)
    assert [letter.code for letter in store.dead_letters] == ["missing_signal_file"]
    put(share, dict([signals]))
    run()
    assert inputs(store) == (1, 0, 1)


def test_a_name_that_is_used_again_is_a_new_ecg_even_with_the_same_size_and_time(watch, share, store):
    run = watch()
    for number in range(3):
        put(share, {"export.dcm": dicom_file(f"P{number}", SOPInstanceUID="1.2")})
        os.utime(share / "export.dcm", (0, 0))
        run()
    assert inputs(store) == (3, 0, 0)


def test_temporary_files_paperwork_links_and_old_files_are_left_alone(watch, share, store, tmp_path):
    names = ("a.dcm.PART", ".a.dcm.Xy12", "a.pdf", ".snapshot/a.dcm", "old.dcm", "../elsewhere/a.dcm")
    put(share, dict.fromkeys(names, dicom_file()))
    os.utime(share / "old.dcm", (1e9, 1e9))
    (share / "link.dcm").symlink_to(tmp_path / "elsewhere/a.dcm")
    (share / "linked").symlink_to(tmp_path / "elsewhere")
    os.mkfifo(share / "pipe")
    (run := watch(watch_since="20200101"))(90)
    assert inputs(store) == NOTHING
    (share / "a.dcm.PART").rename(share / "a.dcm")
    run()
    assert inputs(store) == ONE


@pytest.mark.parametrize("across_devices", [False, True])
def test_accepted_files_are_moved_and_none_is_written_over(watch, share, store, monkeypatch, across_devices):
    def refuse(*_):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    if across_devices:
        monkeypatch.setattr(Path, "rename", refuse)
    (done := share / "done").mkdir()
    first, second = {"w/a.dcm": dicom_file("A"), **wfdb_files(ecg())}, dicom_file("B")
    put(share, first | {"junk": b"junk"})
    (run := watch(watch_move_to=done))(90)
    put(share, {"w/a.dcm": second})
    run()
    moved = {f"done/{name}": content for name, content in first.items()}
    assert snapshot(share) == moved | {"done/again-2/w/a.dcm": second, "junk": b"junk"}
    assert inputs(store) == (3, 0, 1)


def test_a_file_waits_in_place_while_the_queue_is_full(watch, share, open_store, tmp_path):
    (done := tmp_path / "done").mkdir()
    put(share, {"a": dicom_file("A"), "b": dicom_file("B")})
    with pytest.raises(StoreUnavailableError, match="queue_full"):
        watch(open_store(max_queue=1), watch_move_to=done)()
    assert len(snapshot(share)) == len(snapshot(done)) == 1
    watch(store := open_store(), watch_move_to=done)()
    assert (inputs(store), snapshot(share)) == ((2, 0, 0), {})


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "Denied", "Müller"), ValueError("Müller")])
def test_a_file_that_cannot_be_opened_blocks_no_other_and_is_not_given_up(
    watch, share, store, monkeypatch, caplog, error
):
    def read(file):
        if file.name == "Müller":
            raise error
        return file.read_bytes()

    put(share, {"Müller": dicom_file("A"), "other": dicom_file("B")})
    with monkeypatch.context() as patch:
        patch.setattr(taker, "read_payload", read)
        (run := watch())(3000)
    assert inputs(store) == ONE
    (line,) = map(EventFormatter("gateway", as_json=True).format, caplog.records)
    assert "watch_failed" in line
    assert "ller" not in line
    run(90)
    assert inputs(store) == (2, 0, 0)


def test_a_share_that_goes_away_and_returns_gives_nothing_twice(watch, share, store, tmp_path):
    put(share, {"ward/a": dicom_file("A")})
    (run := watch())()
    share.rename(tmp_path / "away")
    run(90)
    share.mkdir()
    run(3000)
    shutil.copytree(tmp_path / "away", share, dirs_exist_ok=True)
    put(share, {"ward/b": dicom_file("B")})
    run()
    assert inputs(store) == (2, 0, 0)


def test_a_new_file_goes_before_a_backlog_which_leaves_the_queue_short(watch, share, store, monkeypatch):
    monkeypatch.setattr(watcher, "BULK_FILES", 5)
    monkeypatch.setattr(watcher, "BACKLOG_ROOM", 2)
    files = {f"{9 - age}": dicom_file(f"P{age}") for age in range(8)}
    put(share, files)
    for age, name in enumerate(files):
        os.utime(share / name, (1e9 - age, 1e9 - age))
    (run := watch(watch_poll_s=3))(90)
    put(share, {"new": (new := dicom_file("NEW"))})
    run()
    queued = [each for each in (*files.values(), new) if store.jobs.is_waiting(decode(each).ecg_id)]
    assert queued == [files["3"], files["2"], new]
    monkeypatch.setattr(watcher, "BACKLOG_ROOM", 20)
    eventually(lambda: run() or inputs(store) == (9, 0, 0))


def test_files_from_before_the_date_are_no_backlog_even_while_there_is_no_room(share, store, monkeypatch):
    monkeypatch.setattr(watcher, "BULK_FILES", 1)
    monkeypatch.setattr(watcher, "BACKLOG_ROOM", 0)
    put(share, {"new": dicom_file("A"), **(old := {"old": dicom_file("B"), **wfdb_files(ecg())})})
    for name in old:
        os.utime(share / name, (1e9, 1e9))
    made = FolderWatcher(
        WatchSettings(watch_dir=share, watch_since="2020-01-01", watch_poll_s=60), Intake(store)
    )
    made.look()
    assert made.details()["watch"]["files_waiting"] == 1


def test_only_files_that_have_long_been_gone_are_forgotten(watch, share, store, monkeypatch):
    put(share, {"kept": dicom_file("A"), "gone": dicom_file("B")})
    watch()()
    book, today = ledger.Ledger(store, "folder"), ledger._today()
    for days, known in ((80, {"kept", "gone"}), (100, {"kept"}), (1000, {"kept"})):
        monkeypatch.setattr(ledger, "_today", lambda days=days: today + days)
        book.prune(["kept"])
        assert book.look_up(["kept", "gone"]).keys() == known


@given(st.sets(st.text(max_size=2)), st.sets(st.text(max_size=2), max_size=10))
def test_without_any_time_a_rota_still_comes_round_to_every_name(quiet, active):
    rota = Rota(budget_s=-1)
    for name in sorted(quiet | active):
        rota.add(name, active=name in active)
    turns = [set(rota.turn()) for _ in range(len(quiet) + 1)]
    assert all(turn >= active and len(turn - active) <= 1 for turn in turns)
    assert set().union(*turns) == quiet | active


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"watch_dir": "/no/such/share"}, "FQRS_WATCH_DIR: /no/such/share is not a folder"),
        ({"watch_dir": ".", "watch_move_to": "."}, "must not be FQRS_WATCH_DIR"),
        ({"watch_since": "05/01/2026"}, "FQRS_WATCH_SINCE: give a date"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        WatchSettings.load(**settings)
