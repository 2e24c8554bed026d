"""Throwaway PostgreSQL clusters, and short ways to talk to them."""

from tests.harness.cluster import Cluster
from tests.harness.database import Database
from tests.harness.session import Report, Session, refused
from tests.harness.stage import ROOT, Stage

__all__ = ["ROOT", "Cluster", "Database", "Report", "Session", "Stage", "refused"]
