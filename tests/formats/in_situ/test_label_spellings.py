from co2watch.formats.registry import read_file


def test_a_flight_stays_whole_however_its_name_is_encoded(tmp_path):
    names = ["Z\u00fcrich 1", "Zu\u0308rich 1", "\uff3a\u00fcrich\u00a01", "Z\u00dcRICH 1", "Bern"]
    rows = [
        f"2015-07-14T03:0{n}:00Z,47.4,8.{n},{900 - 30 * n},401,{name}"
        for n, name in enumerate(names)
    ]
    lines = ["time,latitude,longitude,pressure_hpa,co2_ppm,flight", *rows, ""]
    (tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
    assert read_file(tmp_path / "a.csv").track.values.tolist() == [0, 0, 0, 0, 1]
