"""The jobs that need both the algorithms and the verifier.

| module         | job                                                     | command               |
|----------------|---------------------------------------------------------|-----------------------|
| `audit`        | hold algorithms against the optimum and the LP          | `verify`              |
| `claims`       | search for counterexamples to a claim                   | `refute`              |
| `comparison`   | run experiments, with statistics                        | `compare`             |
| `generators`   | make random problems                                    | `generate`            |
| `graphs`       | build the graph and the trees that are drawn            | `draw`                |
| `papers`       | repeat the papers' experiments                          | `reproduce`           |
| `precompiling` | fill the kernel cache                                   | `compile`             |
| `proving`      | prove a rule, or show a problem on which it fails       | `prove`               |
| `stepping`     | follow an algorithm one iteration at a time             |                       |
| `structure`    | describe a problem's shape                              | `info`                |

Several of them share `entrants`, which reads an algorithm from text, and `figures` and `sheets`, which hold plots and
tables as plain data.
"""
