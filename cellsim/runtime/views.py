"""Views that are built once and used again."""

from cellsim.chip import Buffer

_MOST_VIEWS = 1024


class Views(dict[tuple[Buffer, int, int], Buffer]):
    """A cache of views.

    `views[buffer, start, stop]` is `buffer[start:stop]`, and is the same object each time.

    The host then neither builds the view again, nor checks a kernel's call on it again.
    """

    def __missing__(self, key: tuple[Buffer, int, int]) -> Buffer:
        if len(self) >= _MOST_VIEWS:
            self.clear()
        buffer, start, stop = key
        view = self[key] = buffer[start:stop]
        return view
