import gc
import time
from concurrent.futures import ThreadPoolExecutor

from ringbound.engine.python_syntax import parse_expression, parse_statements


def test_threads_parse_at_once_while_the_collector_hands_over_between_them():
    def parse(depth):
        text = "[" + "a + b, " * 1000 + "]"
        return parse(depth - 1) if depth else (len(parse_expression(text).elts), len(parse_statements(text).body))

    def hand_over(phase, info):
        time.sleep(1e-4)

    gc.callbacks.append(hand_over)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(parse, range(8))) == [(1000, 1)] * 8
    finally:
        gc.callbacks.remove(hand_over)
