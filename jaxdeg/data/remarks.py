"""What reading has to say: notes, warnings, and questions that are all asked at once."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from jaxdeg.data.errors import DataError, Question, listing
from jaxdeg.data.wording import argument


@dataclass
class Remarks:
    """`options` holds the arguments that would give this reading with nothing left to work out."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    questions: list[DataError] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    sheets: list[str] = field(default_factory=list)  # of a workbook
    sheet: str | None = None  # the one that is being read
    _raised: DataError | None = None

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(text)

    def ask(self, text: str, **answers: Any) -> None:
        """`answers` are the likeliest arguments. Reading goes on with them, to find all else."""
        self.questions.append(Question(text, answers))

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an error for later."""
        try:
            yield
        except DataError as error:
            if error is not self._raised:
                self.questions.append(error)

    def settle(self) -> None:
        """Raise all that has been asked, if anything has."""
        texts = list(dict.fromkeys(map(str, self.questions)))
        answers: dict[str, Any] = {}
        for question in self.questions:
            answers |= getattr(question, "answers", {})
        if len(texts) > 1:
            each = (f"{at}. {text}" for at, text in enumerate(texts, 1))
            texts = [f"There are {len(texts)} things to settle.", *each]
        if texts and self.sheet is not None:
            others = listing((repr(x) for x in self.sheets if x != self.sheet), 20)
            rest = f" The others are {others}; name one with {argument('sheet')}." if others else ""
            texts.append(f"That is in sheet {self.sheet!r}.{rest}")
        if texts:
            self._raised = Question("\n".join(texts), answers)
            raise self._raised
