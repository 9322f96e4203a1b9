"""`stillwell reload`, which is what `systemctl reload` runs."""

from support.stations import stillwell


def test_it_fails_for_whatever_the_daemon_refuses_and_waits_for_what_it_takes(site):
    def refusal():
        return stillwell("reload", site.station, status=2).stderr

    with site.running() as daemon:
        original = site.station.read_text()
        site.change("coefficient", "coeficient")
        assert 'did you mean "coefficient"' in refusal()
        site.station.write_text(original + '\n[journal]\nmax_size = "300 MB"\n')
        assert "needs a restart" in refusal()
        site.station.write_text(original.replace('"state"', '"elsewhere"'))
        assert "no daemon runs" in refusal()
        assert site.flow()["flow"] == 1
        site.station.write_text(original.replace("coefficient = 1", "coefficient = 3"))
        stillwell("reload", site.station)
        assert "INFO reloaded" in daemon.log
        site.flow(lambda record: record["flow"] == 3)
