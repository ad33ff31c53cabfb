import gzip
import itertools
import struct
import subprocess

import numpy as np
import pytest

from navstream.decoding._decoder import Decoder
from navstream.decoding.batch import Collector
from navstream.formats import rinex_nav
from navstream.gnss.columns import take
from navstream.gnss.ephemerides import Ephemerides
from navstream.gnss.signals import BY_NAME, GPS_L1CA, SIGNALS
from navstream.gnss.systems import Heard
from navstream.offline.recordings import RecordedFile
from navstream.offline.survey import survey
from navstream.storage.cutter import Cutter
from tests.support import twin
from tests.support.pages import frames, page_bits, to_bits
from tests.support.streams import NOON, WEEK, subframe
from tests.support.tec_tools import command, novatel
from tests.support.tools import VERDICTS, decode, program, real, slots

RAW_PAGES, OEM7, OEMV = (
    "makers/novatel_raw_pages.bin",
    "makers/novatel_oem7_qzss_30s.nov",
    "receivers/novatel_oemv_2009.gps",
)


def trusted(data):
    decoder, out = Decoder(0, None, trusting=True), Collector()
    decoder.feed(data, out)
    decoder.finish(out)
    return out.take()


def verdicts(batch):
    return {
        (signal.name, VERDICTS[verdict]): int(count)
        for signal, pages in batch.by_signal()
        for verdict, count in enumerate(np.bincount(pages["verdict"]))
        if count
    }


def word_logs(prn, start_s, sent, travel_ms=76):
    times_ms = (1000 * start_s + 600 * number + travel_ms for number in range(10))
    return [novatel(407, ms * 10**6, struct.pack("<II", prn, word)) for ms, word in zip(times_ms, sent, strict=True)]


def real_words():
    """PRN, start and words of each subframe. The source has no tags, so they are made from the HOW."""
    for line in gzip.decompress(real("makers/novatel_oem615_words.txt.gz").read_bytes()).decode().split():
        prn, bits = line.split("#")
        words = [int(bits[at : at + 30], 2) for at in range(0, len(bits) - 29, 30)]
        first = next(n for n in range(10) if all(word >> 22 == 0x8B for word in words[n::10]))
        for at in range(first, len(words) - 9, 10):
            sent = words[at : at + 10]
            yield int(prn), 1944 * WEEK + 6 * (twin.source_words(sent)[1] >> 7) - 6, sent


@pytest.mark.parametrize(
    ("name", "rebuilt", "checked"),
    [
        (OEM7, {"GPS-L1CA": 45, "QZS-L1CA": 23}, {}),
        (OEMV, {"GPS-L1CA": 75, "SBAS-L1": 90}, {}),
        (RAW_PAGES, {"GPS-L1CA": 31, "QZS-L1CA": 4, "GAL-E5A": 1, "BDS-B1I": 1}, {"GPS-L5": 1, "QZS-L2C": 13}),
    ],
)
def test_only_real_check_bits_vote_unless_the_station_is_trusted(name, rebuilt, checked, tmp_path):
    data = real(name).read_bytes()
    wanted = {(signal, "valid"): count for signal, count in checked.items()}
    assert verdicts(decode(data)[0]) == wanted | {(signal, "no_parity"): count for signal, count in rebuilt.items()}
    assert verdicts(trusted(data)) == wanted | {(signal, "valid"): count for signal, count in rebuilt.items()}


def test_rebuilt_check_bits_stay_marked_in_raw_bit_records(tmp_path):
    command("rawbits", f"A={real(RAW_PAGES)}", "--out", tmp_path)
    found = [survey(RecordedFile.at(path, "A", None))["signals"] for path in tmp_path.glob("*.rawbits")]
    voting = {name for signals in found for name, its in signals.items() if its["rejected"]["no_parity"] < its["pages"]}
    assert voting == {"GPS-L5", "QZS-L2C"}
    assert {name for signals in found for name in signals} == voting | {"GPS-L1CA", "QZS-L1CA", "GAL-E5A", "BDS-B1I"}


def test_the_first_real_subframe_is_as_on_air_and_what_is_left_is_counted():
    batch, decoder = decode(real(RAW_PAGES).read_bytes())
    first, *later = batch.of(GPS_L1CA)
    on_air = "22C34433 2F955610 34440037 35559F81 08FF4670 26DDEF05 0B9C0479 33B34178 000006CC 0B864920"
    assert " ".join(f"{word:08X}" for word in first["words"]) == on_air
    assert (first["prn"], first["start_ms"]) == (20, (1860 * WEEK + 201_720) * 1000)
    assert decoder.scanner.unused_pages() == {
        "incomplete": {"NovAtel GALINAVRAWWORD": 1, "NovAtel RAWGPSWORD": 1},
        "no_time": {"NovAtel GLORAWSTRING": 1},
        "not_supported": {"NovAtel RAWSBASFRAME2": 1},
    }
    assert [page["start_ms"] // 1000 % WEEK for page in later[:3]] == [201_690, 201_696, 201_702]


def test_each_subframe_of_an_ephemeris_goes_by_its_own_how_across_the_end_of_a_week():
    end_s = (NOON // WEEK + 1) * WEEK
    starts_s = [end_s, end_s - 24, end_s - 18]
    stripped = b"".join(word.to_bytes(3) for s in starts_s for word in twin.source_words(subframe(5, s)))
    log = novatel(41, end_s * 10**9, struct.pack("<3I", 5, 0, 0) + stripped)
    pages = trusted(log).of(GPS_L1CA)
    assert (pages["start_ms"] // 1000).tolist() == starts_s
    assert pages["words"].tolist() == [list(subframe(5, s)) for s in starts_s]
    days_later = novatel(101, (end_s + 3 * 86_400) * 10**9, bytes(44))
    assert decode(days_later + log)[1].scanner.unused_pages() == {"too_old": {"NovAtel RAWEPHEM": 3}}


def test_real_sbas_tags_put_each_preamble_in_its_second():
    pages = trusted(real(OEMV).read_bytes()).of(BY_NAME["SBAS-L1"])
    assert {(page["start_ms"] // 1000 % 3, page["words"][0] >> 22) for page in pages} == {
        (0, 0x53),
        (1, 0x9A),
        (2, 0xC6),
    }
    assert set(pages["prn"].tolist()) == {29, 37}


def test_rebuilt_check_bits_are_those_that_a_septentrio_heard():
    seen = set()
    for kind, block in itertools.chain(frames("sbf_clean_12s"), frames("sbf_one_of_each")):
        if kind in ("4020", "4022", "4047") and len(theirs := decode(block)[0].pages) and not theirs["verdict"][0]:
            page, bits = theirs[0], to_bits(block[20:])
            signal, prn = SIGNALS[page["signal"]], int(page["prn"])
            beidou = bits[:26] + "".join(bits[at : at + 22] for at in range(30, 300, 30))
            source = "123".find(signal.name[5]) << 16 & 0x30000 | signal.name.endswith("D2")
            number, head, bits = {
                "4020": (287, (0, prn + 100, 0), bits[:226] + "1" * 6),
                "4022": (1413, (0, prn), bits[:214] + "11"),
                "4047": (1695, (0, prn, source, 0), beidou),
            }[kind]
            body = struct.pack(f"<{len(head)}I", *head) + int(bits, 2).to_bytes(len(bits) // 8)
            (ours,) = trusted(novatel(number, int(page["start_ms"]) * 10**6, body)).pages
            assert (ours.tolist()[:-1], page_bits(ours, signal)) == (page.tolist()[:-1], page_bits(page, signal))
            seen.add(signal.message)
    assert seen >= {"SBAS_L1", "FNAV", "D1"}


def ephemerides(batch, signal):
    pages, heard = batch.of(signal), {}
    for prn in np.unique(pages["prn"]).tolist():
        own = pages[pages["prn"] == prn]
        start_ms, first = np.unique(own["start_ms"], return_index=True)
        heard[prn] = Heard(start_ms, own["words"][first], np.ones(len(first), np.uint8))
    return Ephemerides.from_pages(signal, heard).sets(signal)


@pytest.mark.parametrize(("name", "counts"), [(OEM7, (9, 4)), (OEMV, (9, 0)), (RAW_PAGES, (10, 0))])
def test_the_subframes_give_rtklibs_ephemerides(name, counts, tmp_path):
    options = ["-r", "nov", "-v", "3.04", "-n", "nav.rnx", real(name)]
    subprocess.run([program("convbin"), *options], check=True, capture_output=True, cwd=tmp_path)
    table, batch = rinex_nav.read(tmp_path / "nav.rnx", "GJ").ephemerides, trusted(real(name).read_bytes())
    for signal, count in zip((GPS_L1CA, BY_NAME["QZS-L1CA"]), counts, strict=True):
        if count:
            ours, theirs = ephemerides(batch, signal), table.sets(signal)
            theirs = take(theirs, np.argsort(theirs["prn"]))
            assert len(ours["prn"]) == len(theirs["prn"]) == count
            fields = "prn iode iodc toe_s toc_s health af0 af1 af2 tgd sqrt_a e m0 delta_n omega omega0 omega_dot i0"
            for field in f"{fields} i_dot cuc cus crc crs cic cis".split():
                np.testing.assert_allclose(ours[field], theirs[field], rtol=1e-11, err_msg=field)


def test_real_words_are_assembled_and_vote():
    wanted = sorted(real_words(), key=lambda each: each[1])
    logs = [(start_s, n, log) for prn, start_s, sent in wanted for n, log in enumerate(word_logs(prn, start_s, sent))]
    batch, decoder = decode(b"".join(log for *_, log in sorted(logs, key=lambda each: each[:2])))
    assert verdicts(batch) == {("GPS-L1CA", "valid"): 600}
    assert [(page["prn"], page["start_ms"] // 1000, page["words"].tolist()) for page in batch.of(GPS_L1CA)] == wanted
    assert decoder.scanner.unused_pages() == {}
    sets = ephemerides(batch, GPS_L1CA)
    assert (sets["prn"][0], sets["iode"][0]) == (14, 34)
    assert sets["sqrt_a"][0] == pytest.approx(5153.64650536, abs=1e-8)  # RTKLIB's


def test_words_of_different_subframes_are_never_joined_and_a_wrong_one_fails_parity():
    first, second, third, fourth = (word_logs(3, NOON + 6 * n, subframe(3, NOON + 6 * n)) for n in range(4))
    third[4] = word_logs(3, NOON + 12, [word ^ 512 for word in subframe(3, NOON + 12)])[4]
    late = word_logs(4, NOON, subframe(4, NOON), travel_ms=400)
    data = b"".join([*first[:5], *second[5:], *third, *(log * 2 for log in fourth), *late, novatel(25, 10**18, b"")])
    assert slots(data) == ([(3, NOON + 18)], ["parity"])
    assert decode(data)[1].scanner.unused_pages() == {
        "incomplete": {"NovAtel RAWGPSWORD": 2},
        "no_time": {"NovAtel RAWGPSWORD": 10},
        "too_short": {"NovAtel RAWGPSSUBFRAME": 1},
    }


def test_a_recorder_cuts_no_subframe_in_two():
    data, starts_s = b"", range(NOON - 12, NOON + 12, 6)
    for start_s in starts_s:
        logs = [word_logs(prn, start_s, subframe(prn, start_s), 65 + prn) for prn in (1, 2, 3)]
        for number, words in enumerate(zip(*logs, strict=True)):  # an epoch comes out before the words that end at it
            data += novatel(43, (start_s + 6) * 10**9, bytes(4)) * (number == 9) + b"".join(words)
    cutter = Cutter("POTS", "0000abcd", 1 << 20)
    pieces = cutter.take(data, 0, NOON) + cutter.close(NOON)
    files = {piece.name: b"".join(each.data for each in pieces if each.name == piece.name) for piece in pieces}
    assert [name.start_s for name in files] == [NOON - 900, NOON]
    assert [slot for file in files.values() for slot in slots(file)[0]] == [(p, s) for s in starts_s for p in (1, 2, 3)]


def test_real_logs_give_a_position_and_signal_strengths():
    batch = decode(real(OEMV).read_bytes())[0]
    assert len(batch.fixes) > 40
    assert 30 < np.median(batch.strengths["quarter_dbhz"]) / 4 < 55
