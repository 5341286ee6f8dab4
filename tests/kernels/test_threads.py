"""Threads give way where they lose time, and keep within a container's quota."""

import math

import pytest

from relkit._kernels import machine
from relkit._resources import _cores_by_quota


@pytest.fixture(autouse=True)
def _no_history():
    machine.forget_losses()
    yield
    machine.forget_losses()


def test_a_team_that_loses_time_is_halved_and_tried_again_later():
    teams = [machine.team_after(8, -0.004, 100 + 0.001 * i) for i in range(5)]
    assert teams == [8, 4, 2, 1, 1]
    assert machine.team_after(8, 0.0, 103) == 8


def test_a_team_that_has_gained_bears_a_stall():
    for i in range(100):
        machine.team_after(2, 0.0002, 100 + 0.001 * i)
    assert [machine.team_after(2, -0.004, 101) for _ in range(3)] == [2, 2, 2]


def test_on_crowded_cores_retries_take_a_small_share_of_the_time():
    now, lost = 100.0, 0.0
    while now < 130:
        loss = 0.004 * (machine.team_after(2, -0.004, now) > 1)
        now, lost = now + 0.001 + loss, lost + loss
    assert 0 < lost < 0.005 * 30


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("0::/seen/from/the/host", {"cpu.max": "200000 100000"}, 2),
        (
            "5:memory:/\n3:cpu,cpuacct:/job",
            {"cpu/job/cpu.cfs_quota_us": "400000", "cpu/job/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_the_quota_of_a_control_group_or_of_one_above_it(groups, files, cores, tmp_path):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert _cores_by_quota(tmp_path) == cores
