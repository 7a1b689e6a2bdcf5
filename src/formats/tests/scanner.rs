//! What files say of where their scanner stood.

use std::io::Cursor;

use ::e57::{E57Writer, Quaternion, Record, RecordValue, Transform, Translation};

use super::*;

fn at(x: f64, y: f64, z: f64) -> Option<ScannerPlace> {
    Some(ScannerPlace::At(Vec3::new(x, y, z)))
}

fn pcd(viewpoint: &str) -> String {
    format!("FIELDS x y z\n{viewpoint}\nPOINTS 8\nDATA ascii\n{}", rows("{x} {y} {z}\n"))
}

/// One scan for each pose.
fn e57(poses: &[Option<Transform>], spherical: bool) -> Vec<u8> {
    let fields = if spherical {
        [Record::SPHERICAL_RANGE_F64, Record::SPHERICAL_AZIMUTH_F64, Record::SPHERICAL_ELEVATION_F64]
    } else {
        [Record::CARTESIAN_X_F64, Record::CARTESIAN_Y_F64, Record::CARTESIAN_Z_F64]
    };
    let mut bytes = Cursor::new(Vec::new());
    let mut file = E57Writer::new(&mut bytes, "file").unwrap();
    for pose in poses {
        let mut scan = file.add_pointcloud("scan", fields.to_vec()).unwrap();
        scan.set_transform(pose.clone());
        scan.add_point([2.0, 0.0, 0.0].map(RecordValue::Double).to_vec()).unwrap();
        scan.finalize().unwrap();
    }
    file.finalize().unwrap();
    drop(file);
    bytes.into_inner()
}

#[test]
fn a_pcd_viewpoint_counts_unless_it_is_the_default() {
    let found = read(pcd("VIEWPOINT 10 -20 3e2 0 1 0 0")).unwrap();
    assert_eq!((found.scanner, found.mesh.vertices), (at(10.0, -20.0, 300.0), mesh().vertices));
    assert_eq!(read(pcd("VIEWPOINT 1 2 3 1 0 0 0").replace('\n', "\r")).unwrap().scanner, at(1.0, 2.0, 3.0));
    assert_eq!(read(pcd("VIEWPOINT 0 0 0 0 1 0 0")).unwrap().scanner, at(0.0, 0.0, 0.0));
    for silent in ["", "VIEWPOINT 0 0 0 1 0 0 0", "VIEWPOINT 0.0 0.0 -0.0 0 0 0 1", "VIEWPOINT nan 0 1 1 0 0 0"] {
        assert_eq!(read(pcd(silent)).unwrap().scanner, None, "{silent}");
    }
}

#[test]
fn an_e57_file_states_a_place_only_if_all_its_scans_share_it() {
    let half_turn = Quaternion { w: 0.0, x: 0.0, y: 0.0, z: 1.0 };
    let pose = |x: f64| Some(Transform { rotation: half_turn.clone(), translation: Translation { x, y: 1.0, z: 0.5 } });
    let place = |poses: &[Option<Transform>], spherical: bool| read(e57(poses, spherical)).unwrap().scanner;
    assert_eq!(read(e57(&[pose(3.0)], false)).unwrap().mesh.vertices, [Vec3::new(1.0, 1.0, 0.5)]);
    assert_eq!(place(&[pose(3.0)], false), at(3.0, 1.0, 0.5));
    assert_eq!(place(&[pose(3.0), pose(3.0)], true), at(3.0, 1.0, 0.5));
    assert_eq!(place(&[None], true), at(0.0, 0.0, 0.0));
    for poses in [vec![None], vec![Some(Transform::default())], vec![pose(3.0), pose(4.0)], vec![pose(3.0), None]] {
        assert_eq!(place(&poses, false), None);
    }
}

#[test]
fn an_x3p_grid_is_seen_along_its_own_z_axis_and_a_list_from_nowhere() {
    let grid = |rotation: &str| {
        let axes = "<CX><AxisType>I</AxisType></CX><CY><AxisType>I</AxisType></CY><CZ><AxisType>A</AxisType></CZ>";
        let size = "<MatrixDimension><SizeX>2</SizeX><SizeY>1</SizeY></MatrixDimension>";
        let data = "<DataList><Datum>4</Datum><Datum>5</Datum></DataList>";
        let description =
            format!("<p><Record1><Axes>{axes}{rotation}</Axes></Record1><Record3>{size}{data}</Record3></p>");
        read(samples::seal_x3p(description.as_bytes())).unwrap().scanner
    };
    assert_eq!(grid(""), Some(ScannerPlace::Towards(Vec3::z())));
    let quarter_turn = "<Rotation><r22>0</r22><r23>-1</r23><r32>1</r32><r33>0</r33></Rotation>";
    assert_eq!(grid(quarter_turn), Some(ScannerPlace::Towards(-Vec3::y())));
    let list = kinds().into_iter().find(|kind| kind.name == "x3p").unwrap();
    assert_eq!(read((list.seal)(&list.samples[0])).unwrap().scanner, None);
}

#[test]
fn an_envelope_states_a_place_in_the_unit_of_its_points_and_overrules_its_file() {
    let found = read(r#"{"unit": "m", "scanner_at": [0, 0.5, 2], "points": [[1, 2, 3]]}"#).unwrap();
    assert_eq!((found.scanner, found.mesh.vertices), (at(0.0, 0.5, 2.0), vec![Vec3::new(1.0, 2.0, 3.0)]));
    let wrapped = write_envelope(pcd("VIEWPOINT 1 2 3 1 0 0 0").as_bytes(), &Labels::default());
    assert_eq!(read(&wrapped).unwrap().scanner, at(1.0, 2.0, 3.0));
    let overruled = [br#"{"scanner_at": [0, 0, 0], "#, &wrapped[1..]].concat();
    assert_eq!(read(overruled).unwrap().scanner, at(0.0, 0.0, 0.0));
    for place in ["[1, 2]", "[1, NaN, 2]", "[1e300, 0, 0]", "\"above\""] {
        assert!(refusal(format!(r#"{{"scanner_at": {place}, "points": [[1, 2, 3]]}}"#)).contains("scanner_at"));
    }
}
