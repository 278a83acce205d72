"""A medium that several links share."""


class Medium:
    """Air time, which goes to the oldest message that is ready for it.

    So no message depends on a later one, and all of its hops and repeats can be booked when it is sent.
    The medium is never idle while a message waits: one may fill several gaps between earlier bookings.
    """

    def __init__(self, end_us: int) -> None:
        self.end_us = end_us
        """Of the run."""
        self.starts_us: list[int] = []
        self.ends_us: list[int] = []
        self.booked_us = 0

    def book(self, now_us: int, ready_us: int, airtime_us: int) -> int:
        """Take the first free air time from `ready_us` on, and return when it ends."""
        starts_us, ends_us = self.starts_us, self.ends_us
        while ends_us and ends_us[0] < now_us:
            starts_us.pop(0)
            ends_us.pop(0)
        place = count_below(ends_us, ready_us)
        start_us, free_us, left_us = ready_us, ready_us, airtime_us
        while place < len(starts_us) and starts_us[place] < free_us + left_us:
            busy_us = starts_us.pop(place)
            left_us -= max(busy_us - free_us, 0)
            start_us, free_us = min(start_us, busy_us), ends_us.pop(place)
        starts_us.insert(place, start_us)
        ends_us.insert(place, free_us + left_us)
        self.booked_us += airtime_us
        return free_us + left_us

    def busy_share(self) -> float:
        busy_us = self.booked_us
        for start_us, end_us in zip(self.starts_us, self.ends_us, strict=True):
            busy_us -= max(end_us - max(start_us, self.end_us), 0)
        return busy_us / self.end_us


def count_below(rising: list[int], limit: int) -> int:
    """`bisect_left`, which is several times quicker when it is compiled with its caller."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low
