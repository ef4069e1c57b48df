"""Whole searches and fits. A small run comes first, so that compiled code is loaded."""

import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import xarray as xr

import bayes_nsbr as nsbr
from benchmarks.speed.designs import daily_rain, data_folder, quadrants, tiled_rain


def _warm_up(events=False):
    quick = {"partition_searches": 1, "draws": 20, "tune": 20, "chains": 1, "progress": False}
    if events:
        nsbr.fit_events(daily_rain(4, 10), seed=0, **quick)
    else:
        nsbr.fit(nsbr.simulate(**quadrants(10), n=40, seed=0), seed=0, **quick)


def _fit(meter, folder, values, events=False, executor=None, **settings):
    """What `bayes-nsbr fit` does after reading, stage by stage."""
    from bayes_nsbr._fit.fit import run_fit
    from bayes_nsbr._report.outputs import write_outputs

    _warm_up(events)
    with meter.measure("In all"):
        result = run_fit(values, None, 1, meter, executor, folder / "stages", settings, events)[0]
        with meter.stage("Writing the report"):
            write_outputs(result, folder)
    print(f"\n{result}")
    return result


def startup(meter, folder):
    """bayes-nsbr --help, the median of nine runs"""
    times = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "bayes_nsbr", "--help"], check=True, capture_output=True
        )
        times.append(time.perf_counter() - started)
    meter.record("--help", np.median(times))


def search(meter, folder):
    """find_partition on 1,600 simulated sites, and on the authors' example"""

    def run(name, z, base):
        for estimate in ("map", "posterior-mean"):
            for penalty in ("l2", "l1"):
                with meter.measure(f"{name}, {estimate}, {penalty}"):
                    nsbr.find_partition(z, base, estimate=estimate, penalty=penalty, seed=0)

    _warm_up()
    run("1,600 sites", nsbr.simulate(**quadrants(40), seed=0), 100)
    source = data_folder("authors_example")
    z = nsbr.read_maxima(source / "frechet.csv", sites=source / "sites.csv")
    run("authors' example", z, nsbr.base_partition(z, "grid", count=64))


def power(meter, folder):
    """the stationary power variogram on all pairs of the USHCN stations"""
    data_folder("ushcn_temperature")
    ranks = nsbr.fit_margins(nsbr.datasets.ushcn_temperature(), "rank", ties="average")
    nsbr.fit_power(ranks)
    with meter.measure("fit_power"):
        nsbr.fit_power(ranks, pairs="all")


def ushcn(meter, folder):
    """a default fit of 100 summers at 424 stations"""
    source = data_folder("ushcn_temperature")
    _fit(meter, folder, nsbr.read_maxima(source / "maxima.csv", sites=source / "sites.csv"))


def nepal(meter, folder):
    """a default fit of 192 replicates simulated at the 1,419 Nepal sites, from 80 base regions"""
    sites = pd.read_csv(data_folder("nepal_layout") / "sites.csv")
    z = nsbr.simulate(
        lon=sites["lon"],
        lat=sites["lat"],
        sill=sites["sill"],
        range=111.2 * sites["range"],
        n=192,
        seed=0,
    )
    result = _fit(meter, folder, z, base_regions=80)
    error = np.log(result.sites["sill"].values / sites["sill"].values)
    print(f"  RMSE of the log-sill: {np.sqrt(np.mean(error**2)):.2f}")


def ukcp(meter, folder):
    """a default fit of 60 years of rain at 10,000 grid cells"""
    with meter.measure("Reading"):
        maxima = nsbr.read_maxima(data_folder("ukcp_rain") / "maxima.nc")
    _fit(meter, folder, maxima)


def continent(meter, folder):
    """a default fit of that grid tiled ten times: 100,000 cells"""
    tiled_rain(2, 5).to_netcdf(folder / "tiled.nc", engine="h5netcdf")
    with meter.measure("Reading"):
        maxima = nsbr.read_maxima(folder / "tiled.nc")
    _fit(meter, folder, maxima)


def dask(meter, folder):
    """the 10,000 cells on a local Dask cluster, and on local processes: the results must agree"""
    from distributed import LocalCluster

    maxima = nsbr.read_maxima(data_folder("ukcp_rain") / "maxima.nc")
    # Each has a folder of its own, or the second would take the first one's checkpoints.
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster:
        shared = _fit(meter, folder / "cluster", maxima, executor=cluster.get_client())
    local = _fit(meter, folder / "local", maxima)
    for name in ("sites", "partitions", "smooth", "stationary"):
        xr.testing.assert_identical(getattr(shared, name), getattr(local, name))
    print("  The two results are identical.")


def _fit_series(meter, folder, name):
    source = data_folder(name)
    with meter.measure("Reading"):
        series = nsbr.read_series(source / "series.csv.gz", sites=source / "sites.csv")
    _fit(meter, folder, series, events=True)


def germany(meter, folder):
    """a default fit of 30 years of daily rain at 53 gauges, as events"""
    _fit_series(meter, folder, "germany_rain")


def franconia(meter, folder):
    """a default fit of 17 years of hourly rain at 15 gauges, as events"""
    _fit_series(meter, folder, "franconia_hourly_rain")


def events(meter, folder):
    """a default fit of 30 years of days simulated at 2,500 sites, as events"""
    with meter.measure("Simulating"):
        series = daily_rain(50, 30)
    _fit(meter, folder, series, events=True)


def varying(meter, folder):
    """default fits with and without varies_with, and their test for change, in processor time"""
    from bayes_nsbr._checks.in_time import changes

    def timed(name, work, *args, **kwargs):
        started = time.process_time()
        outcome = work(*args, **kwargs)
        meter.record(name, time.process_time() - started)
        return outcome

    source = data_folder("germany_rain")
    series = nsbr.read_series(source / "series.csv.gz", sites=source / "sites.csv")
    source = data_folder("ushcn_temperature")
    maxima = nsbr.read_maxima(source / "maxima.csv", sites=source / "sites.csv")
    here = {"seed": 1, "executor": 1, "progress": False}
    for name, fit, values, variable in (
        ("USHCN", nsbr.fit, maxima, "time"),
        ("German rain", nsbr.fit_events, series, "season"),
    ):
        _warm_up(events=fit is nsbr.fit_events)
        steady = timed(f"{name}, steady", fit, values, **here)
        print("   ", *(found.sentence for found in timed("  of which the test", changes, steady)))
        timed(f"{name}, varies_with={variable!r}", fit, values, varies_with=variable, **here)


def _simulate(side):
    return nsbr.simulate(**quadrants(side), seed=0)


def _search(meter, z):
    nsbr.find_partition(nsbr.simulate(**quadrants(10), seed=0), estimate="map", seed=0)
    with meter.measure(f"{z.sizes['site']:,} sites") as used:
        found = nsbr.find_partition(z, estimate="map", seed=0)
    print(f"    {found}")
    return used.seconds, used.peak, used.peak - used.start


def scaling(meter, folder):
    """the MAP search on simulated grids of 1,600 and 16,129 sites, each in a process of its own"""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = (
            pool.submit(_search, meter, pool.submit(_simulate, side).result()).result()
            for side in (40, 127)
        )
    seconds, peak, added = np.divide(large, small)
    print(
        f"  time x {seconds:.1f}, peak memory x {peak:.1f}, the search's own memory x {added:.1f}"
    )
