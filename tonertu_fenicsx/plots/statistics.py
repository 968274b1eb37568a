"""A flock's statistics as one figure."""

import numpy as np

from ..analysis.statistics import Statistics
from .pages import Page, Size, literal, small_text


def statistics_page(found: Statistics, size: Size) -> Page:
    units = found.order.units
    with small_text():
        page = size.page(0.7 * size.width)
        (order, speed), (space, time) = page.subplots(2, 2)
        for name in ("polar_order", "rotational_order"):
            marker = "." * (len(found.order["time"]) < 40)
            order.plot(found.order["time"], found.order[name], marker=marker, label=name.split("_")[0])
        order.set(xlabel=literal(units.label("time")), ylabel="order", ylim=(-0.03, 1.03))
        order.legend(frameon=False)
        bins = found.speed_by_density
        if len(bins["density"]):
            speed.fill_between(
                bins["density"], bins["lower_quartile"], bins["upper_quartile"], alpha=0.25, linewidth=0
            )
            speed.plot(bins["density"], bins["speed"], marker=".")
            speed.set(
                xlim=(0, 1.08 * bins["density"].max()), ylim=(0, 1.08 * bins["upper_quartile"].max() or 1)
            )
            speed.locator_params(nbins=4)
        else:
            speed.text(0.5, 0.5, "no density was measured", ha="center", transform=speed.transAxes)
        speed.set(xlabel=literal(units.label("density")), ylabel=literal(units.label("speed")))
        for axes, table, across in ((space, found.in_space, "distance"), (time, found.in_time, "lag")):
            for column, label in (("correlation", "velocity"), ("fluctuation_correlation", "fluctuations")):
                if np.isfinite(table[column]).sum() > 1:
                    axes.plot(
                        table[across], table[column], marker="." * (len(table[across]) < 20), label=label
                    )
            axes.axhline(1 / np.e, color="grey", linestyle=":", linewidth=0.8)
            axes.set(xlabel=literal(units.label(across)), ylabel="correlation", xlim=(0, None))
            axes.set_ylim(min(axes.get_ylim()[0], -0.03), 1.05)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False)
            else:
                axes.text(0.5, 0.6, "cannot tell", ha="center", transform=axes.transAxes)
        space.axvspan(0, found.resolution, color="grey", alpha=0.15, linewidth=0)
        for axes in page.axes:
            axes.grid(alpha=0.3)
        page.draw_without_rendering()
    return page
