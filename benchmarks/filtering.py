"""The bytes that function filtering saves over two-way GDL, against the targets. They do not depend on the machine.

The method is that of `ringbound reproduce filtering`, but on the default min-fill trees: medians of 21 random problems
for each largest clique.
"""

import numpy as np

from ringbound.studies.papers.filtering import ZT, measure, with_clique

TARGETS = {6: 3, 7: 6, 8: 10}
ADVANTAGE = 1.3


def main():
    print("clique  codec   GDL bytes | saving: scope  zero-tracking  target | advantage  target")
    for size, target in TARGETS.items():
        problems = with_clique(size, 21, "min-fill")
        for codec in ("sparse", "ppmd"):
            runs = measure(problems, ("scope", ZT), codec, "min-fill")
            scope, tracking = (np.median(saving) for saving in runs.saving.values())
            print(
                f"{size:6}  {codec:6} {np.median(runs.baseline):10,.0f} | {scope:13.1f} {tracking:14.1f} {target:7} |"
                f"{runs.advantage('scope'):10.2f} {ADVANTAGE:7}",
                flush=True,
            )


if __name__ == "__main__":
    main()
