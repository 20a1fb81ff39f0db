"""A throwaway MariaDB on loopback."""

import getpass
import subprocess

import pymysql

from tests.support.postgresql import free_port
from tests.support.servers import eventually


class MariaDb:
    def __init__(self, folder):
        self.port = free_port()
        self._options = [
            "--no-defaults",
            f"--datadir={folder}/data",
            f"--user={getpass.getuser()}",
            "--innodb-log-file-size=4M",
        ]
        self._more = [f"--port={self.port}", "--bind-address=127.0.0.1", "--socket=s", "--skip-grant-tables"]
        subprocess.run(
            ["mariadb-install-db", *self._options, "--skip-test-db"], check=True, capture_output=True
        )
        self.start()

    def start(self):
        self._process = subprocess.Popen(["mariadbd", *self._options, *self._more], stderr=subprocess.DEVNULL)
        eventually(self.connect, 60).close()

    def stop(self):
        self._process.terminate()
        self._process.wait(60)

    def connect(self, **options):
        try:
            flags = pymysql.constants.CLIENT.MULTI_STATEMENTS
            return pymysql.connect(
                host="127.0.0.1", port=self.port, user="root", client_flag=flags, **options
            )
        except pymysql.OperationalError:
            return None

    def run(self, statements, *values, database="koha"):
        with self.connect(database=database, autocommit=True) as connection, connection.cursor() as cursor:
            cursor.execute(statements, values or None)
            while cursor.nextset():
                pass
