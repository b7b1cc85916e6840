"""Colour a graph that needs four colours with three, so that the lightest edges clash."""

import networkx as nx

from ringbound.modelling import Model

graph = nx.wheel_graph(8)
for one, other in graph.edges:
    graph.edges[one, other]["weight"] = one + other

model = Model.from_networkx(graph, ["red", "green", "blue"], lambda a, b: 1 if a == b else 0, weight="weight")
print(model.solve())
