import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from dp4sql.noise import draws


@pytest.mark.parametrize("draw", [draws.laplace, draws.gaussian])
@pytest.mark.parametrize("count", [1, 2_000, 2_001, 6_000])
def test_every_cell_of_every_batch_is_fresh(draw, count):
    noise = draw(count, 2.0**50)
    assert len(noise) == count
    assert len(set(noise)) >= max(1, count - 1)  # One pair may meet by chance.


def test_queries_on_several_threads_each_get_their_own_scale():
    scales = [1e-9, 2.0**50] * 100
    with ThreadPoolExecutor(8) as pool:
        noise = list(pool.map(lambda scale: draws.laplace(3, scale), scales))
    assert [any(cells) for cells in noise] == [False, True] * 100


@pytest.mark.parametrize("features", [set(), {"contrib"}])
def test_opendp_keeps_the_features_that_the_program_chose(features, monkeypatch):
    monkeypatch.setattr("opendp.mod.GLOBAL_FEATURES", in_force := set(features))
    draws.laplace(1, 1.0)
    draws.gaussian(1, 1.0)
    assert in_force == features


def test_opendp_is_not_imported_until_noise_is_drawn():
    code = (
        "import sys; from dp4sql.noise import exponential, gaussian, laplace;"
        "sys.exit('opendp' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
