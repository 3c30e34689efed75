from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters.command.report import Report
from oracle_adapters.running.runner import Job
from oracle_adapters.zeromq.board import Board, Ticket

MISHAPS = st.sampled_from(["take", "take", "answer", "repeat", "lost", "strayed", "overran"])


@given(st.integers(1, 5), st.lists(st.tuples(MISHAPS, st.integers(0, 9)), max_size=80))
def test_whatever_the_workers_do_each_job_gets_one_reply_and_its_own(count, mishaps):
    board, replies, held, seen = Board(), [], [], []
    for number in range(count):
        board.post(Ticket(Job(number, {}), 1, replies.append))

    def answer(ticket):
        board.settle(ticket.id, Report(robustness=ticket.job.id), "")

    for mishap, choice in mishaps:
        if mishap == "take" and (ticket := board.take()):
            held.append(ticket)
            seen.append(ticket)
        elif mishap == "repeat" and seen:
            answer(seen[choice % len(seen)])
        elif mishap == "answer" and held:
            answer(held.pop(choice % len(held)))
        elif mishap == "lost" and held:
            board.lost(held.pop(choice % len(held)), "", "died.")
        elif mishap in ("strayed", "overran") and held:
            getattr(board, mishap)(held.pop(choice % len(held)), "")
    for ticket in [*held, *iter(board.take, None)]:
        answer(ticket)
    assert sorted(reply.job.id for reply in replies) == list(range(count)) and not board.has_work
    assert all(reply.result.robustness == reply.job.id for reply in replies if isinstance(reply.result, Report))
