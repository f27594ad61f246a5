"""What results and evaluations share: their JSON envelope."""

import json
from typing import Any

from causalreg_cli.codec import encode
from causalreg_cli.files import FilePath, atomic_write

FORMAT, FORMAT_VERSION = "causalreg", 1


class Document:
    def to_dict(self) -> dict[str, Any]:
        """The JSON document, as plain Python values."""
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **encode(self)}

    def to_json(self) -> str:
        """The JSON text. It is ASCII, so it passes through any stream unchanged."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def save(self, path: FilePath) -> None:
        """Write the JSON, whole or not at all."""
        with atomic_write(path) as output:
            output.write(self.to_json().encode())
