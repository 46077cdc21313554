//! Notices a configuration that is mounted into a container as a single file.
//!
//! Such a mount is tied to the file, not to its name. Most editors save by putting a new file in the
//! old one's place, and the container goes on seeing the old one.

use std::path::Path;

const FIX: &str = "Restart the container, and mount the file's folder in place of the file";

#[derive(Debug, PartialEq)]
enum Mount {
    /// The file still has a name on the host. That may be an editor's backup.
    Named,
    Deleted,
}

/// Fails if reading `file` is sure to give what it held before it was saved, and warns if it may.
pub(super) fn check(file: &Path) -> anyhow::Result<()> {
    let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    let Ok(file) = file.canonicalize() else { return Ok(()) };
    let alone = format!("{} is mounted as a single file", file.display());
    match mount_at(&String::from_utf8_lossy(&table), &file.to_string_lossy()) {
        Some(Mount::Deleted) => anyhow::bail!("{alone}, which the host has since replaced. {FIX}"),
        Some(Mount::Named) => tracing::warn!("{alone}, so a reload may miss changes. {FIX}."),
        None => {}
    }
    Ok(())
}

/// `table` is as in proc_pid_mountinfo(5): the fourth field is what is mounted, and the fifth where.
fn mount_at(table: &str, path: &str) -> Option<Mount> {
    let escape = |c: char| match c {
        ' ' | '\t' | '\n' | '\\' => format!("\\{:03o}", u32::from(c)),
        _ => c.into(),
    };
    let path: String = path.chars().map(escape).collect();
    table.lines().rev().find_map(|line| {
        let mut fields = line.split(' ').skip(3);
        let (source, place) = (fields.next()?, fields.next()?);
        let mount = if source.ends_with("//deleted") { Mount::Deleted } else { Mount::Named };
        (place == path).then_some(mount)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_mount_of_the_file_itself_counts() {
        let table = "\
            40 30 254:0 /srv/cell /etc/grindgate ro - ext4 /dev/vda rw\n\
            41 30 254:0 /srv/a.yaml /etc/a.yaml ro - ext4 /dev/vda rw\n\
            42 30 254:0 /srv/b.yaml//deleted /etc/cell\\0407.yaml ro - ext4 /dev/vda rw\n";
        assert_eq!(mount_at(table, "/etc/grindgate/grindgate.yaml"), None);
        assert_eq!(mount_at(table, "/etc/a.yaml"), Some(Mount::Named));
        assert_eq!(mount_at(table, "/etc/cell 7.yaml"), Some(Mount::Deleted));
    }
}
