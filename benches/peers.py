"""Times formwatch beside GPBoost and Open3D, on the same simulated data in one run.

    pip install -r benches/requirements.txt
    python benches/peers.py target/release/formwatch

It needs mosquitto on the path, and stays on loopback.
"""

import getpass
import json
import queue
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import gpboost
import numpy as np
import open3d
from paho.mqtt import client as mqtt

LEARNT, TIMED = 24, 9


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def formwatch(binary: Path, folder: Path, arguments: str) -> Any:
    command = [str(binary), *arguments.split(), "--json"]
    return json.loads(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout)


def rough_field(places: Any, generator: Any) -> Any:
    """A sum of waves whose spectrum is that of an exponential covariance with a range of 10."""
    waves = generator.normal(size=(3000, 2)) / (10 * np.abs(generator.normal(size=(3000, 1))))
    phases = generator.uniform(0, 2 * np.pi, len(waves))
    return np.sqrt(2 / len(waves)) * sum(np.cos(places @ wave + phase) for wave, phase in zip(waves, phases))


def boosted(places: Any, heights: Any) -> Any:
    terms = np.column_stack([np.ones(len(places)), places / 100])
    model = gpboost.GPModel(gp_coords=places, cov_function="exponential", gp_approx="vecchia", num_neighbors=20)
    model.fit(y=heights, X=terms)
    return model.predict(gp_coords_pred=places, X_pred=terms, predict_response=False)["mu"]


def compare_fits(binary: Path, folder: Path, count: int) -> None:
    generator = np.random.default_rng(count)
    places = generator.uniform(0, 100, (count, 2))
    truth = 0.02 * rough_field(places, generator)
    heights = truth + generator.normal(0, 0.02, count)
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(np.column_stack([places, heights])))
    open3d.io.write_point_cloud(str(folder / "field.ply"), cloud)
    fit = "reconstruct field.ply --method kriging --kernel exponential --fitted fitted.csv"
    ours = statistics.median(timed(lambda: formwatch(binary, folder, fit))[0] for _ in range(5))
    theirs, predicted = timed(lambda: boosted(places, heights))
    fitted = np.loadtxt(folder / "fitted.csv", delimiter=",", skiprows=1)[:, 2]
    error = np.linalg.norm(fitted - truth) / np.linalg.norm(predicted - truth)
    print(f"{count} points: GPBoost {theirs:.1f} s, formwatch {ours:.3f} s: {theirs / ours:.0f}x, error {error:.3f}x")


@contextmanager
def running(folder: Path, *command: str) -> Iterator[None]:
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(2)
            yield
        finally:
            process.terminate()


@contextmanager
def line(binary: Path, folder: Path) -> Iterator[Callable[[Path], Any]]:
    """Gives a function that publishes a scan and waits for its result."""
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        broker, web = first.getsockname()[1], second.getsockname()[1]
    listener = f"user {getpass.getuser()}\nlistener {broker} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
    (folder / "broker.conf").write_text(listener)
    (folder / "formwatch.toml").write_text(
        f'mqtt.url = "mqtt://127.0.0.1:{broker}"\nhttp.listen = "127.0.0.1:{web}"\n'
        '[parts.panel]\nnominal = "nominal.stl"\ntolerance_mm = [-0.5, 0.5]\nbaseline_parts = 20\n'
    )
    results: queue.Queue[bytes] = queue.Queue()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _client, _data, message: results.put(message.payload)

    def measure(scan: Path) -> Any:
        client.publish(f"formwatch/scans/panel/a/{scan.stem}", scan.read_bytes(), qos=1)
        return json.loads(results.get(timeout=60))

    with running(folder, "mosquitto", "-c", "broker.conf"), running(folder, str(binary), "run"):
        client.connect("127.0.0.1", broker)
        client.subscribe("formwatch/results/#", qos=1)
        client.loop_start()
        yield measure
        client.disconnect()


def compare_lines(binary: Path, folder: Path, count: int) -> None:
    made = formwatch(binary, folder, f"simulate . --count {LEARNT + TIMED} --points {count}")
    scans = [folder / scan["file"] for scan in made["scans"]]
    mesh = open3d.io.read_triangle_mesh(str(folder / "nominal.stl")).remove_duplicated_vertices()
    corners = open3d.geometry.PointCloud(mesh.vertices)
    corners.normals = mesh.compute_vertex_normals().vertex_normals
    scene, registration = open3d.t.geometry.RaycastingScene(), open3d.pipelines.registration
    scene.add_triangles(open3d.t.geometry.TriangleMesh.from_legacy(mesh))

    def raw_distances(cloud: Any) -> Any:
        few, method = cloud.uniform_down_sample(count // 5000), registration.TransformationEstimationPointToPlane()
        cloud.transform(registration.registration_icp(few, corners, 10, estimation_method=method).transformation)
        return scene.compute_distance(np.asarray(cloud.points, dtype=np.float32))

    with line(binary, folder) as measure:
        answers = [timed(partial(measure, scan)) for scan in scans][LEARNT:]
    if any(result["control"] not in ("in_control", "out_of_control") for _, result in answers):
        sys.exit("the station was not being monitored")
    ours = statistics.median(seconds for seconds, _ in answers)
    clouds = (open3d.io.read_point_cloud(str(scan)) for scan in scans[LEARNT:])
    theirs = statistics.median(timed(partial(raw_distances, cloud))[0] for cloud in clouds)
    print(f"{count} points: Open3D {theirs:.3f} s, formwatch {ours:.3f} s: {theirs / ours:.2f}x")


def main() -> None:
    binary = Path(sys.argv[1]).resolve()
    for compare, counts in ((compare_fits, (9_000, 100_000)), (compare_lines, (20_000, 200_000, 1_000_000))):
        for count in counts:
            with tempfile.TemporaryDirectory() as folder:
                compare(binary, Path(folder), count)


if __name__ == "__main__":
    main()
