from obca_planner import kernels


def test_a_change_to_a_called_kernel_moves_its_callers_cache(monkeypatch):
    folder_of, source = kernels.cache_folder.__wrapped__, kernels._source
    before = {name: folder_of(f"obca_planner.{name}") for name in ("search.tree", "geometry.index")}
    monkeypatch.setattr(kernels, "_source", lambda name: source(name) + b"#" * name.endswith("geometry.distance"))
    assert folder_of("obca_planner.search.tree") != before["search.tree"]
    assert folder_of("obca_planner.geometry.index") == before["geometry.index"]
