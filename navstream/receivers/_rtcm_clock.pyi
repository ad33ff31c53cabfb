class EpochClock:
    now_ms: int
    first_ms: int
    hint_ms: int
    dated: bool
    confirmed: bool
    moved: bool
    def hint(self, time_ms: int) -> None: ...
