from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters.support.external.report import Report
from oracle_adapters.support.running.runner import Job
from oracle_adapters.zeromq.job_queue import JobQueue, QueuedJob

MISHAPS = st.sampled_from(["take", "take", "answer", "repeat", "lost", "strayed", "overran"])


@given(st.integers(1, 5), st.lists(st.tuples(MISHAPS, st.integers(0, 9)), max_size=80))
def test_whatever_the_workers_do_each_job_gets_one_reply_and_its_own(count, mishaps):
    queue, replies, held, seen = JobQueue(), [], [], []
    for number in range(count):
        queue.post(QueuedJob(Job(number, {}), 1, replies.append))

    def answer(entry):
        queue.settle(entry.id, Report(robustness=entry.job.id), "")

    for mishap, choice in mishaps:
        if mishap == "take" and (entry := queue.take()):
            held.append(entry)
            seen.append(entry)
        elif mishap == "repeat" and seen:
            answer(seen[choice % len(seen)])
        elif mishap == "answer" and held:
            answer(held.pop(choice % len(held)))
        elif mishap == "lost" and held:
            queue.lost(held.pop(choice % len(held)), "", "died.")
        elif mishap in ("strayed", "overran") and held:
            getattr(queue, mishap)(held.pop(choice % len(held)), "")
    for entry in [*held, *iter(queue.take, None)]:
        answer(entry)
    assert sorted(reply.job.id for reply in replies) == list(range(count)) and not queue.has_work
    assert all(reply.result.robustness == reply.job.id for reply in replies if isinstance(reply.result, Report))
