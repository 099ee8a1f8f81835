"""What a run says of a name that is taken, and recipes."""


def test_reusing_a_name_says_what_is_lost(cli, surfaces):
    assert not cli("raster", "scale", "n", "--offset", 1, "--out", "n").stderr
    assert not cli("raster", "scale", "n@1", "--offset", 2, "--out", "n").stderr
    assert "The former is n@3" in cli("raster", "scale", "zeta", "--factor", 1, "--out", "n").stderr


def test_recipes_report_every_mistake_and_sweep(cli, db, tmp_path, gridded):
    recipe, runs = tmp_path / "r.toml", len(db.log())
    step = '[[step]]\noperation = "grid"\npoints = "{}"\nregion = "${{box}}"\n'
    step += '{} = "${{step}}"\nout = "g${{step}}"\n'
    head = '[variables]\nbox = "10/11/45/46"\n[sweep]\nstep = [0.5, 0.25]\n'
    good = step.format("western", "spacing")
    recipe.write_text(
        head + good + step.format("westrn", "spacng") + '[[step]]\noperation = "gird"'
    )
    message = cli.fails("run", recipe)
    assert all(f"Did you mean '{word}'" in message for word in ("western", "spacing", "grid"))
    assert len(db.log()) == runs
    recipe.write_text(head + good)
    assert "comparison:" in cli("run", recipe, "--var", "box=10/10.5/45/46").stdout
    assert db.info("g0.25").geometry.shape == (5, 3)
