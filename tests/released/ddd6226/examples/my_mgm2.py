"""MGM-2 in rounds, for agents with one variable each and finite costs."""

from ringbound import Agent, combine, marginalize
from ringbound.algorithms.registry import algorithm


class Pairing(Agent):
    def costs(self, *free, without=None):
        """The own constraints as one table over the `free` variables, while the others keep their values."""
        kept = {variable: value for variable, value in self.values.items() if variable not in free}
        return combine(*(factor.given(kept) for factor in self.constraints(self.me) if without not in factor.scope))

    def best_move(self, costs):
        return costs.given(self.values).item() - marginalize(costs).item(), costs.best()

    def on_round(self):
        (gain, move), partner = self.best_move(self.costs(self.me)), None

        offering = self.neighbours and self.random.random() < self.parameters["probability"]
        asked = [self.random.choice(self.neighbours)] if offering else []
        offers = self.exchange("offer", {other: self.costs(self.me, without=other) for other in asked})

        for other in () if offering else offers:
            joint_gain, joint_move = self.best_move(combine(offers[other], self.costs(self.me, other)))
            if joint_gain > gain:
                gain, move, partner = joint_gain, joint_move, other
        replies = {other: (gain, move) if other == partner else None for other in offers}
        for other, reply in self.exchange("reply", replies, senders=asked).items():
            if reply:
                (gain, move), partner = reply, other

        pair = [] if partner is None else [partner]
        bid = gain, -min([self.me, *pair])
        bids = self.exchange("gain", dict.fromkeys(self.neighbours, bid))
        wins = gain > 0 and all(bid >= other for other in bids.values())

        if all(self.exchange("go", dict.fromkeys(pair, wins), senders=pair).values()) and wins:
            self.values[self.me] = move[self.me]


@algorithm("my-mgm2", guarantee="none", runtimes=("agents",))
def my_mgm2(net, *, probability: float = 0.5):
    """Pairs of neighbours move together."""
    yield from Pairing(net, probability=probability).run_rounds()
