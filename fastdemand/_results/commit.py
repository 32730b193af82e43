"""Putting a finished run in place of whatever stood before.

Object stores cannot rename a folder, so files move one by one. A reader goes by a manifest, and at
every moment one manifest names a whole result. Any step can be killed and done again.
"""

from fastdemand._base.location import Location
from fastdemand._errors import SettingsError
from fastdemand._results.layout import (
    MANIFEST,
    PART,
    PREVIOUS,
    SUCCESS,
    DamagedManifestError,
    Manifest,
    delete_own,
    files_in,
    is_own,
    read_manifest,
    standing_manifest,
    usable_manifest,
    write_json,
)
from fastdemand._results.result import TABLE_NAMES


def check_folder(folder: Location, overwrite: bool) -> Manifest | None:
    """The result that stands in a folder. Refuses one whose tables would mix with other files."""
    for name in files_in(folder):
        table, _, file = name.partition("/")
        if table in TABLE_NAMES and not file.startswith((".", "_")) and not is_own(name, PART):
            raise SettingsError(
                f"{folder / name} was not written by fastdemand, and would be read as part of the "
                "result. Move it away, or choose another output."
            )
    try:
        if (folder / MANIFEST).exists():
            read_manifest(folder / MANIFEST)
        return standing_manifest(folder)
    except DamagedManifestError:
        if not overwrite:
            raise
        return None


def commit(folder: Location, drafts: Location, manifest: Manifest, part: str = PART) -> None:
    """`drafts` holds the files that `manifest` names, or those of them not yet in `folder`.

    `part` is the pattern of their names.
    """
    standing = usable_manifest(folder)
    if standing is None or standing["run"] != manifest["run"]:
        if (folder / SUCCESS).exists():
            if standing is not None:
                write_json(folder / PREVIOUS / MANIFEST, standing)
            (folder / SUCCESS).delete()
        old, new = _named_files(standing), _named_files(manifest)
        present = {name for name in files_in(folder) if is_own(name, part)}
        replaced = present & (old - new)
        folder.each(lambda name: (folder / name).move(folder / PREVIOUS / name), replaced)
        folder.each(lambda name: (folder / name).delete(), present - old - new)
        # A file in both places was being copied, on a store that cannot move.
        unmoved = (new - present) | (new & set(files_in(drafts)))
        folder.each(lambda name: (drafts / name).move(folder / name), unmoved)
        for table in set(TABLE_NAMES) - manifest["files"].keys():
            (folder / table).delete_if_empty()
        write_json(folder / MANIFEST, manifest)
        (folder / SUCCESS).write_bytes(b"")
    discard_previous(folder, part)


def discard_previous(folder: Location, part: str = PART) -> None:
    (folder / PREVIOUS / MANIFEST).delete()
    delete_own(folder / PREVIOUS, f"{part}|{MANIFEST}")


def _named_files(manifest: Manifest | None) -> set[str]:
    files = manifest["files"] if manifest else {}
    # The table "" is the folder itself.
    return {f"{table}/{name}".lstrip("/") for table, names in files.items() for name in names}
