class EpochClock:
    now_ms: int
    first_ms: int
    leap_excess_s: int
    dated: bool
    confirmed: bool
    def hint(self, time_ms: int) -> None: ...
    def resume(self, time_ms: int) -> None: ...
