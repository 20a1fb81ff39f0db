"""What the image, compose.yaml and the systemd unit rely on."""

import os
import re
import signal
import subprocess

import pytest

from tests.support.postgresql import free_port
from tests.support.servers import COMMAND, ROOT, process
from zserver.cli.serve import serve
from zserver.config import Settings, load_settings
from zserver.errors import SettingsError
from zserver.ingest import process_pool, quotas

DOCKERFILE = (ROOT / "Dockerfile").read_text()
IMAGE = dict(re.findall(r"(ZSERVER_\w+)=(\S+)", DOCKERFILE))


def service(name):
    """As the kubelet sets them for a Service."""
    variables = {
        "SERVICE_HOST": "192.0.2.1",
        "SERVICE_PORT": "210",
        "SERVICE_PORT_Z3950": "210",
        "PORT": "tcp://192.0.2.1:210",
        "PORT_210_TCP": "tcp://192.0.2.1:210",
        "PORT_210_TCP_PROTO": "tcp",
        "PORT_210_TCP_PORT": "210",
        "PORT_210_TCP_ADDR": "192.0.2.1",
    }
    return {f"{name.upper().replace('-', '_')}_{key}": value for key, value in variables.items()}


@pytest.fixture
def set_variables(monkeypatch):
    return lambda variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


@pytest.mark.parametrize(
    "variables",
    [
        *map(service, ["zserver", "zserver-server", "zserver-store", "zserver-web", "zserver-a--b"]),
        {"ZSERVER_SERVER_TLS_PORT": "tcp://[2001:db8::1]:210"},
        {"ZSERVER_NAME": "/sync/zserver", "ZSERVER_ENV_ZSERVER_DATABASES__MAIN__CHARSET": "marc-8"},
        {"ZSERVER_STORE_NAME": "/zserver/zserver-store", "ZSERVER_STORE_ENV_PGDATA": "/data"},
    ],
)
def test_links_are_not_settings(set_variables, variables):
    set_variables(variables)
    assert load_settings() == Settings()


@pytest.mark.parametrize("variable", ["ZSERVER_STORE_NAME", "ZSERVER_SERVER_PORT", "ZSERVER_WEB_ENV_X"])
def test_what_only_resembles_a_link_is_refused(monkeypatch, variable):
    monkeypatch.setenv(variable, "tcp")
    with pytest.raises(SettingsError):
        load_settings()


def test_serving_beside_services_named_like_flags(set_variables, tmp_path):
    set_variables({**service("zserver"), **service("zserver-admin"), "ZSERVER_SERVER_PORT": "0"})
    with process([COMMAND, "serve"], tmp_path) as server:
        assert "Admin" not in server.log()


def test_the_images_variables_beat_a_file_and_lose_to_its_users(set_variables, tmp_path):
    def chosen():
        flags = serve.make_context("serve", []).params
        server = load_settings(
            file, {f"server.{name}": flags[name] for name in ("host", "admin_port")}
        ).server
        return server.host, server.admin_port

    (file := tmp_path / "zserver.toml").write_text('[server]\nhost = "file"\nadmin_port = 1')
    set_variables(IMAGE)
    assert chosen() == ("0.0.0.0", 9210)
    set_variables(dict.fromkeys(IMAGE, ""))
    assert chosen() == ("file", 1)
    set_variables({**IMAGE, "ZSERVER_SERVER_HOST": "variable", "ZSERVER_SERVER__ADMIN_PORT": "2"})
    assert chosen() == ("variable", 2)


@pytest.fixture
def in_a_container():
    """The start of a command line, for mounts of its own: the servers of other tests must not count."""
    unshare = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make namespaces")
    return unshare


@pytest.mark.needs("unshare", "nsenter")
def test_the_health_check(set_variables, in_a_container, tmp_path):
    def check(*place):
        done = subprocess.run([*place, COMMAND, "healthcheck"], capture_output=True, text=True, cwd="/")
        return done.returncode, (done.stdout + done.stderr).strip()

    assert 'CMD ["zserver", "healthcheck"]' in DOCKERFILE
    set_variables({**IMAGE, "ZSERVER_SERVER_HOST": "127.0.0.1", "ZSERVER_ADMIN_PORT": ""})
    (tmp_path / "own.toml").write_text(f"[server]\nport = 0\nadmin_port = {free_port()}")
    with process([*in_a_container, COMMAND, "serve", "--config", "own.toml"], tmp_path) as server:
        inside = ["nsenter", f"--target={server.process.pid}", "--user", "--mount", "--preserve-credentials"]
        assert check(*inside) == (0, "ready")
        assert check(*in_a_container) == (0, "No server runs here")
        server.process.send_signal(signal.SIGSTOP)
        try:
            status, said = check(*inside)
        finally:
            server.process.send_signal(signal.SIGCONT)
        assert (status, "does not answer" in said) == (1, True)


@pytest.mark.parametrize(
    ("file", "pattern"),
    [("compose.yaml", r"stop_grace_period: (\d+)s"), ("config/zserver.service", r"TimeoutStopSec=(\d+)")],
)
def test_a_server_is_given_time_to_stop(file, pattern):
    assert int(re.search(pattern, (ROOT / file).read_text())[1]) > 2 * Settings().server.shutdown_time


V2 = "30 23 0:26 / {0} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """33 32 0:30 /docker/1 {0}/cpu ro - cgroup cgroup rw,cpu,cpuacct
34 32 0:31 /docker/1 {0}/cpuset ro - cgroup cgroup rw,cpuset
36 32 0:33 /docker/1 {0}/memory ro - cgroup cgroup rw,memory"""
IN_V1 = "4:memory:/docker/1\n3:cpuset:/other\n1:cpu,cpuacct:/docker/1\n0::/"


def v1(quota, memory):
    return {
        "cpu/cpu.cfs_quota_us": quota,
        "cpu/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": memory,
    }


@pytest.mark.parametrize(
    ("cgroup", "mounts", "files", "cores", "memory"),
    [
        ("0::/", V2, {"cpu.max": "200000 100000", "memory.max": 1 << 29}, 2, 1 << 29),
        ("0::/", V2, {"cpu.max": "max 100000", "memory.max": "max"}, 16, None),
        ("0::/", V2, {"cpu.max": "10000 100000", "memory.high": 1 << 29}, 1, 1 << 29),
        ("0::/a/b", V2, {"a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3, None),
        (IN_V1, V1, v1(200000, 1 << 29), 2, 1 << 29),
        (IN_V1, V1, v1(-1, 9223372036854771712), 16, None),
        ("1:cpu,cpuacct:/elsewhere", V1, v1(200000, 1 << 29), 16, None),
        ("", "", {}, 16, None),
    ],
)
def test_quotas_on_a_host_of_16_cores(tmp_path, monkeypatch, cgroup, mounts, files, cores, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in {"cgroup": cgroup, "mountinfo": mounts.format(tmp_path), **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert quotas.cores(tmp_path) == cores
    assert quotas.memory(tmp_path) == (memory or quotas.memory(tmp_path / "no control groups"))


@pytest.mark.parametrize(
    ("cores", "gibibytes", "count"), [(2, 64, 2), (64, 64, 16), (16, 2, 2), (16, 1, 1), (16, 0, 1)]
)
def test_a_loads_workers_fit_the_quotas(cores, gibibytes, count):
    assert process_pool.default_count(cores, gibibytes << 30) == count


def test_a_quota_below_the_peak_of_two_workers_starts_none():
    assert process_pool.default_count(16, 1_880_000_000 - 1) == 1


def test_one_worker_is_the_process_itself():
    with process_pool.ProcessPool(1) as one:
        assert list(one.map(lambda _: os.getpid(), range(5))) == [(at, os.getpid()) for at in range(5)]
