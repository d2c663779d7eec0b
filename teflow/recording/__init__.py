"""Recordings of samples: files in, arrays out."""

from teflow.recording.formats import open_audio, open_recording, recording_files
from teflow.recording.reader import Recording
from teflow.recording.writer import SigmfWriter, check_vacant, sigmf_pair

__all__ = [
    "Recording",
    "SigmfWriter",
    "check_vacant",
    "open_audio",
    "open_recording",
    "recording_files",
    "sigmf_pair",
]
