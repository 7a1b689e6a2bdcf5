//! E57 files whose packets are cut in unusual ways, which the standard allows.

use std::io::Cursor;

use ::e57::{E57Reader, E57Writer, Record, RecordValue};

use super::*;
use crate::formats::e57::packets::seal;

/// A data packet with these bytes for x, y and z.
fn data(streams: [&[u8]; 3]) -> Vec<u8> {
    let mut packet = vec![1, 0, 0, 0, 3, 0];
    packet.extend(streams.iter().flat_map(|stream| (stream.len() as u16).to_le_bytes()));
    packet.extend(streams.concat());
    packet.resize(packet.len().next_multiple_of(4), 0);
    let length = (packet.len() as u16 - 1).to_le_bytes();
    packet[2..4].copy_from_slice(&length);
    packet
}

/// A file of the sample's eight points, in these packets.
fn file(packets: &[Vec<u8>]) -> Vec<u8> {
    const ROOM: usize = 100;
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = E57Writer::new(&mut bytes, "file").unwrap();
    let fields = vec![Record::CARTESIAN_X_F64, Record::CARTESIAN_Y_F64, Record::CARTESIAN_Z_F64];
    let mut scan = writer.add_pointcloud("scan", fields).unwrap();
    (0..ROOM).for_each(|_| scan.add_point(vec![RecordValue::Double(0.0); 3]).unwrap());
    scan.finalize().unwrap();
    writer
        .finalize_customized_xml(|xml| Ok(xml.replace(&format!("recordCount=\"{ROOM}\""), "recordCount=\"8\"")))
        .unwrap();
    drop(writer);
    let mut bytes = bytes.into_inner();
    let section = E57Reader::new(Cursor::new(&bytes)).unwrap().pointclouds()[0].file_offset as usize;
    let packets = packets.concat();
    bytes[section + 8..][..8].copy_from_slice(&(32 + packets.len() as u64).to_le_bytes());
    let places = (section + 32..).filter(|at| at % 1024 < 1020);
    places.zip(packets).for_each(|(at, byte)| bytes[at] = byte);
    seal(&mut bytes);
    bytes
}

#[test]
fn packets_that_complete_no_point_are_read_past() {
    let [x, y, z] =
        [0, 1, 2].map(|axis| Vec::from_iter(mesh().vertices.iter().flat_map(|point| point[axis].to_le_bytes())));
    let first = data([&x[..16], &y[..16], &z[..16]]);
    let rest = data([&x[16..], &y[16..], &z[16..]]);
    let ignored = |length: u16| [&[2, 0][..], &(length - 1).to_le_bytes(), &vec![0; usize::from(length) - 4]].concat();
    let index = [vec![0, 0, 31, 0, 1], vec![0; 27]].concat();
    let cuts = [
        vec![data([&x, &[], &[]]), data([&[], &y, &z[..3]]), data([&[], &[], &z[3..]])],
        vec![first.clone(), data([&[]; 3]), rest.clone()],
        vec![ignored(4), first.clone(), ignored(1200), rest.clone()],
        vec![first.clone(), index, vec![1, 0, 7, 0, 0, 0, 0, 0], rest],
    ];
    for packets in &cuts {
        assert_eq!(read(file(packets)).unwrap().mesh.vertices, mesh().vertices);
    }
    let mut damaged = file(&cuts[2]);
    damaged[1400] ^= 1;
    assert!(read(damaged).is_err() && read(file(&[first])).is_err());
}
