"""What a certificate of the search on diagrams costs, over the time of the same iterations without one."""

import tempfile
import time
from pathlib import Path

from ringbound import check_certificate, solve, write_certificate
from ringbound.studies.generators import charging, tracking


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def measure(label, problem, iterations, path):
    plain, solving = timed(solve, problem, iterations=iterations, threads=1)
    result, noting = timed(solve, problem, iterations=iterations, threads=1, certify=True)
    _, writing = timed(write_certificate, result, path)
    verdict, checking = timed(check_certificate, problem, path)
    assert verdict.valid and (plain.value, plain.bound) == (result.value, result.bound)
    times = f"{solving:7.2f}{(noting + writing) / solving:9.2f}{checking / solving:9.2f}"
    return f"{label:22}{result.status:10}{result.bound:9g}{verdict.bound:9g}{times}{path.stat().st_size / 1e6:8.2f}"


def main():
    print(f"{'':22}{'status':10}{'bound':>9}{'checked':>9}{'s':>7}{'certify':>9}{'check':>9}{'MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.json")
        measure("", charging(40, seed=1), 200, path)  # loads the kernels
        for seed in range(3):
            for cars in (20, 60):
                print(measure(f"{cars} cars", charging(cars, seed=seed), 4000, path), flush=True)
        print(measure("60 sensors", tracking(60, targets=12), 1000, path), flush=True)
        print(measure("200 cars, 12 slots", charging(200, slots=12), 400, path), flush=True)
        print(measure("1,000 cars, 24 slots", charging(1000, slots=24), 40, path), flush=True)


if __name__ == "__main__":
    main()
