//! The chart, as Helm renders it. No cluster takes part.

use base64::Engine;
use serde_json::{Value, json};

use crate::assert_says;
use crate::connections::write_authority;
use crate::support::{Workshop, shipped, succeed};

const ONE_LINE: &str = "one-line-values.yaml";
const PLANT: &str = "plant-values.yaml";

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn render(workshop: &Workshop, cases: Value) -> Vec<Value> {
    workshop.write("cases.json", cases.to_string());
    list(&workshop.peer("render_chart.py", "cases.json")).to_vec()
}

fn of_kind<'a>(release: &'a Value, kind: &'a str) -> impl Iterator<Item = &'a Value> {
    assert!(release["error"].is_null(), "{}", release["error"]);
    list(&release["resources"]).iter().filter(move |resource| resource["kind"] == kind)
}

fn selects(selector: &Value, labels: &Value) -> bool {
    selector.as_object().unwrap().iter().all(|(name, value)| labels[name] == *value)
}

/// The files that Kubernetes would put in a volume. The workshop holds what the release itself does not.
fn files_of(workshop: &Workshop, release: &Value, volume: &Value) -> Vec<(String, Vec<u8>)> {
    let named = |kind, name: &Value| of_kind(release, kind).find(|resource| resource["metadata"]["name"] == *name);
    let decoded = |text: &Value| base64::engine::general_purpose::STANDARD.decode(text.as_str().unwrap()).unwrap();
    let mut files = Vec::new();
    if let Some(source) = volume.get("configMap") {
        let map = named("ConfigMap", &source["name"]).unwrap();
        let entries = |field: &str| map[field].as_object().cloned().unwrap_or_default().into_iter();
        files.extend(entries("data").map(|(name, text)| (name, text.as_str().unwrap().into())));
        files.extend(entries("binaryData").map(|(name, text)| (name, decoded(&text))));
    }
    if volume.get("persistentVolumeClaim").is_some() {
        files.push(("panel.stl".to_owned(), workshop.read("nominal.stl")));
    }
    for secret in list(&volume["projected"]["sources"]).iter().map(|source| &source["secret"]) {
        for item in list(&secret["items"]) {
            let [name, key, path] = [&secret["name"], &item["key"], &item["path"]].map(|text| text.as_str().unwrap());
            let own = named("Secret", &secret["name"]).map(|secret| decoded(&secret["data"][key]));
            files.push((path.to_owned(), own.unwrap_or_else(|| workshop.read(&format!("{name}/{key}")))));
        }
    }
    files
}

/// Lays a pod's volumes out under a folder, and runs `formwatch check` on the config that it would read.
fn check_pod(workshop: &Workshop, release: &Value, set: &Value) -> Value {
    let (pod, root) = (&set["spec"]["template"], tempfile::tempdir_in(workshop.path("")).unwrap());
    let (container, root) = (&pod["spec"]["containers"][0], root.path().to_str().unwrap());
    let mut volumes = list(&pod["spec"]["volumes"]).to_vec();
    volumes.extend(list(&set["spec"]["volumeClaimTemplates"]).iter().map(|claim| claim["metadata"].clone()));
    for mount in list(&container["volumeMounts"]) {
        let volume = volumes.iter().find(|volume| volume["name"] == mount["name"]).unwrap();
        for (name, bytes) in files_of(workshop, release, volume) {
            workshop.write(&format!("{root}{}/{name}", mount["mountPath"].as_str().unwrap()), bytes);
        }
    }
    let services =
        of_kind(release, "Service").filter(|found| selects(&found["spec"]["selector"], &pod["metadata"]["labels"]));
    assert_eq!(Vec::from_iter(services.map(|service| &service["metadata"]["name"])), [&set["spec"]["serviceName"]]);
    assert_eq!(pod["spec"]["securityContext"]["runAsNonRoot"], true);
    assert_says(shipped("Dockerfile"), &format!("USER {}:", pod["spec"]["securityContext"]["runAsUser"]));

    let config = format!("{root}{}", container["env"][0]["value"].as_str().unwrap());
    assert_says(workshop.text(&config), &format!("listen = \"0.0.0.0:{}\"", container["ports"][0]["containerPort"]));
    workshop.write(&config, workshop.text(&config).replace("= \"/", &format!("= \"{root}/")));
    workshop.json(&format!("check --config {config}"))
}

#[test]
fn each_pod_gets_a_config_that_check_accepts_with_its_own_stations() {
    let workshop = Workshop::new();
    write_authority(&workshop, "plant");
    for (key, file) in [
        ("plant-authority/ca.crt", "ca.pem"),
        ("broker-client/tls.crt", "client.pem"),
        ("broker-client/tls.key", "client.key"),
    ] {
        workshop.write(key, workshop.read(&format!("plant-{file}")));
    }
    ["broker-login/password", "formwatch-access/read-token", "formwatch-access/write-token"]
        .iter()
        .for_each(|key| workshop.write(key, key));
    let open = json!({ "http": { "allowAnonymous": true }, "serviceMonitor": { "enabled": true } });
    let releases = render(&workshop, json!([[ONE_LINE, {}], [ONE_LINE, open], [PLANT, {}]]));
    let pods = releases
        .iter()
        .flat_map(|release| of_kind(release, "StatefulSet").map(|set| check_pod(&workshop, release, set)));
    let scopes = pods.map(|checked| {
        json!([
            Vec::from_iter(list(&checked["topics"]).iter().step_by(2)),
            Vec::from_iter(checked["parts"].as_object().unwrap().keys())
        ])
    });
    let expected = json!([
        [["formwatch/scans/+/+/+"], ["plate"]],
        [["formwatch/scans/+/+/+"], ["plate"]],
        [["plant/quality/scans/+/press-1/+", "plant/quality/scans/+/press-2/+"], ["panel"]],
        [["plant/quality/scans/+/doors-1/+"], ["Tür \"B\"", "panel"]],
    ]);
    assert_eq!(Value::from_iter(scopes), expected);

    let [monitor, rule] =
        ["ServiceMonitor", "PrometheusRule"].map(|kind| &of_kind(&releases[2], kind).next().unwrap()["spec"]);
    for service in of_kind(&releases[2], "Service") {
        assert!(selects(&monitor["selector"]["matchLabels"], &service["metadata"]["labels"]));
        assert_eq!(monitor["endpoints"][0]["port"], service["spec"]["ports"][0]["name"]);
    }
    workshop.write("rules.yml", rule.to_string());
    let count = shipped("charts/formwatch/files/alerts.yml").matches("- alert:").count();
    assert_says(succeed(&mut workshop.program("promtool", "check rules rules.yml")), &format!("{} rules", count - 1));
    let job = format!("job={}", monitor["endpoints"][0]["relabelings"][0]["replacement"]);
    for expression in list(&rule["groups"][0]["rules"]).iter().map(|rule| rule["expr"].as_str().unwrap()) {
        assert_eq!(expression.matches(&job).count(), expression.matches('{').count(), "{expression}");
    }
    assert_says(rule, "> 120 * 60");
    let dashboard = of_kind(&releases[2], "ConfigMap").find_map(|map| map["data"]["formwatch.json"].as_str());
    assert_eq!(dashboard.unwrap(), shipped("charts/formwatch/files/dashboard.json"));
}

#[test]
fn values_that_would_not_work_are_refused_with_the_cause() {
    let shard = |name: &str, station: &str| json!({ "name": name, "stations": [station] });
    let cases = [
        (json!({ "replicas": 2 }), "replicas"),
        (json!({ "parts": {} }), "at least one part"),
        (json!({ "parts": { "a": { "nominal": "a.stl" } } }), "/nominals/"),
        (json!({ "nominals": {} }), "give the nominals"),
        (json!({ "nominals": { "files": { "a.stl": "A".repeat(1 << 20) } } }), "use nominals.volume"),
        (json!({ "shards": [shard("a", "x"), shard("b", "x")] }), "keep it in one"),
        (json!({ "shards": [shard("a", "x"), shard("a", "y")] }), "rename one"),
        (json!({ "shards": [shard("a", "x"), { "name": "b" }] }), "list its stations"),
        (json!({ "shards": [{ "name": "a", "parts": ["lid"] }] }), "add it to parts"),
        (json!({ "prometheusRule": { "enabled": true, "without": ["Down"] } }), "no alert Down"),
    ];
    let outcomes = render(&Workshop::new(), cases.iter().map(|(values, _)| json!([ONE_LINE, values])).collect());
    cases.iter().enumerate().for_each(|(at, (_, words))| assert_says(&outcomes[at]["error"], words));
    assert_says(shipped("charts/formwatch/Chart.yaml"), &format!("appVersion: \"{}\"", env!("CARGO_PKG_VERSION")));
}

#[test]
fn the_manuals_way_to_a_larger_volume_names_the_charts_objects_and_changes_nothing_else() {
    let larger = json!({ "persistence": { "size": "200Gi", "storageClass": "" } });
    let releases = render(&Workshop::new(), json!([[ONE_LINE, {}], [ONE_LINE, larger]]));
    let [before, mut after] = [0, 1].map(|at| of_kind(&releases[at], "StatefulSet").next().unwrap().clone());
    let (name, claim) = (before["metadata"]["name"].as_str().unwrap(), &before["spec"]["volumeClaimTemplates"][0]);
    let page = shipped("docs/kubernetes.md");
    // Kubernetes names a claim after its template and its pod.
    assert_says(&page, &format!("kubectl patch pvc {}-{name}-0 ", claim["metadata"]["name"].as_str().unwrap()));
    assert_says(&page, &format!("kubectl delete statefulset {name} --cascade=orphan"));
    assert_says(&page, "--set persistence.size=200Gi");

    // The new set adopts the running pod only if all else is the same.
    let size = &mut after["spec"]["volumeClaimTemplates"][0]["spec"]["resources"]["requests"]["storage"];
    assert_eq!(std::mem::replace(size, claim["spec"]["resources"]["requests"]["storage"].clone()), "200Gi");
    assert_eq!(after, before);
    assert!(before["spec"]["persistentVolumeClaimRetentionPolicy"].is_null());
}
