"""Draw idea.png, the picture of idea.md: python docs/make_idea.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

SHIFTS = ["early", "late"]
NAMES = ["Ann", "Ann-Bo", "Bo", "Cy-Bo", "Cy"]
LEFT_EDGES = [0, 3.6, 8.2, 11.8, 16.4]
# A pair's rows are Ann's or Cy's shifts, and its columns Bo's.
BEFORE = [[[0], [3]], [[5, 0], [0, 5]], [[0], [4]], [[5, 0], [0, 5]], [[0], [2]]]
AFTER = [[[0], [0]], [[2, 0], [0, 8]], [[5], [4]], [[3, 0], [0, 7]], [[0], [0]]]
MOVES = [(1.1, 3.5, "3 if Ann\nis late"), (5.7, 8.1, "3 if Bo\nis early")]
MOVES += [(11.7, 9.3, "2 if Bo\nis early"), (16.3, 13.9, "2 if Cy\nis late")]
GREY, ORANGE = "#555555", "#b4500a"


def draw_row(axes, tables, top, title):
    for name, left, table in zip(NAMES, LEFT_EDGES, map(np.array, tables), strict=True):
        axes.text(left + table.shape[1] / 2, top + 0.95, name, ha="center", weight="bold")
        for (row, column), entry in np.ndenumerate(table):
            x, y = left + column, top - row - 1
            axes.add_patch(plt.Rectangle((x, y), 1, 1, ec=GREY, fc="#bfe0f5" if entry == table.min() else "white"))
            axes.text(x + 0.5, y + 0.47, entry, ha="center", va="center", size=13)
        for place, shift in enumerate(SHIFTS):
            axes.text(left - 0.12, top - place - 0.5, shift, ha="right", va="center", size=9, color=GREY)
            if table.shape[1] == 2:
                axes.text(left + place + 0.5, top + 0.12, f"Bo\n{shift}", ha="center", size=8, color=GREY)
    minima = [np.min(table) for table in tables]
    bound = f"{' + '.join(map(str, minima))} = {sum(minima)}"
    axes.text(-1, top + 1.8, f"{title}: the smallest entries give the bound {bound}", size=12)


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(9, 5.4))
    draw_row(axes, BEFORE, 0, "As given")
    draw_row(axes, AFTER, -6.3, "After moving costs")
    for start, end, words in MOVES:
        axes.annotate("", (end, -2.3), (start, -2.3), arrowprops={"arrowstyle": "-|>", "color": ORANGE, "lw": 1.8})
        axes.text((start + end) / 2, -2.55, f"move {words}", ha="center", va="top", color=ORANGE)
    axes.set(xlim=(-1.2, 17.7), ylim=(-8.5, 2.4), aspect="equal")
    axes.axis("off")
    figure.savefig(Path(__file__).with_name("idea.png"), dpi=120, bbox_inches="tight")
