"""The figures as Markdown tables, and as a chart."""

from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks import floor

Figures = dict[str, dict[str, dict[str, Any]]]

_COLOURS = {"Zebra": "#8a8f98", "SQLite": "#0b5c8f", "PostgreSQL": "#e0a030"}


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def _pair(times: tuple[float, float]) -> str:
    return f"{_number(times[0])} ({_number(times[1])})"


def _table(title: str, rows: Mapping[str, Mapping[str, Any]], show: Callable[[Any], str]) -> str:
    servers = list(dict.fromkeys(name for row in rows.values() for name in row))
    lines = [[title, *servers], ["---"] + ["--:"] * len(servers)]
    lines += [
        [name, *(show(row[one]) if one in row else "" for one in servers)] for name, row in rows.items()
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def ratios(figures: Figures) -> dict[str, dict[str, float]]:
    def against_zebra(row: Mapping[str, float]) -> dict[str, float]:
        return {name: row["Zebra"] / value for name, value in row.items() if name != "Zebra"}

    rows = {
        name: against_zebra({server: times[0] for server, times in row.items()})
        for name, row in figures["cycles"].items()
    }
    mean = {server: geometric_mean(row[server] for row in rows.values()) for server in rows["Id"]}
    load = {name.capitalize(): against_zebra(row) for name, row in figures["load"].items()}
    return rows | {"Geometric mean": mean, "Load": load["Seconds"], "Size on disk": load["Size"]}


def tables(figures: Figures) -> str:
    megabytes = {"On disk": figures["load"]["size"], **figures["memory"]}
    parts = [
        _table("Cycle, ms: median (99th percentile)", figures["cycles"], _pair),
        _table("Queries", figures["queries"], str),
        _table("Wrong answers", figures["wrong"], str),
        _table("Cycles a second, by clients", figures["throughput"], _number),
        _table("Other work, ms", figures["services"], _pair),
        _table("Costly searches, ms", figures["costly"], lambda one: f"{_number(one[0])} ({one[1]})"),
        _table("Id cycle, ms", figures["neighbours"], _pair),
        _table("Load", {"Seconds": figures["load"]["seconds"]}, _number),
        _table("MB", megabytes, lambda size: _number(size / 1e6)),
    ]
    if "Zebra" in figures["load"]["size"]:
        parts.append(_table("Zebra's over ours", ratios(figures), _number))
    return "\n\n".join(parts)


def draw(figures: Figures, file: Path) -> None:
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "zserver", "font.family": "sans-serif"})
    rows = figures["cycles"]
    servers = [name for name in rows["Id"] if name != floor.NAME]
    width = 0.8 / len(servers)
    axes = (figure := Figure(figsize=(8, 4.6), layout="constrained")).subplots()
    for place, server in enumerate(servers):
        places = [at - 0.4 + width * (place + 0.5) for at in range(len(rows))]
        bars = axes.barh(places, [row[server][0] for row in rows.values()], width, color=_COLOURS.get(server))
        bars.set_label(server if server.startswith("Zebra") else f"zserver on {server}")
        axes.bar_label(bars, fmt=_number, padding=3, fontsize=8)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set_xlabel("Median milliseconds for a search and up to ten records. Shorter is better")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(file, metadata={"Date": None, "Creator": None})
