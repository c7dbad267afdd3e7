def test_a_preset_may_be_named_in_any_case_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_machine("PS3") == load_machine("ps3")
    (tmp_path / "PS3").write_text('preset = "QS22"')
    assert load_machine("PS3") == load_machine("qs22")
